"""The JSON API of a real server: the gateway's rules, and the guard against other sites."""

import http.client
import json
import subprocess

import jsonschema
import pytest

import stook
from stook_services.gateway.tokens import Rights
from tests.services.cases import Case, manual_blocks
from tests.services.processes import clean_environment, until
from tests.web.files import plots, write_csv

pytestmark = pytest.mark.slow


@pytest.fixture
def caller(agency, token):
    return agency.caller(token)


@pytest.fixture(scope="module")
def description(agency):
    return agency.caller().call("GET", "openapi.json")


def routes(description, analysis_id):
    """Yield the method, path and action of each route but signing out."""
    for path, operations in description["paths"].items():
        item = analysis_id if "changes" in path else "means"
        for method, operation in operations.items():
            if operation["operationId"] != "SignOut":
                address = path.format(id=analysis_id, item=item)
                yield method.upper(), address, operation["operationId"]


def test_every_route_goes_through_the_door(agency, description, caller, client_name, tmp_path):
    analysis_id = caller.analyse(Case(tmp_path).path)["id"]
    stranger = agency.caller(agency.token(f"not-{client_name}"))
    reader = agency.caller(agency.token(client_name, Rights.READ_ONLY))
    refused_to_readers = set()
    for method, path, action in routes(description, analysis_id):
        body = None if method == "GET" else {}
        assert agency.caller().send(method, path, body).refusal == (401, "BAD_TOKEN")
        assert agency.audit(action=action, outcome="BAD_TOKEN")
        if analysis_id in path:
            assert stranger.send(method, path, body).refusal == (404, "NO_SUCH_ANALYSIS")
            assert agency.audit(action=action, client=f"not-{client_name}", analysis=analysis_id)
        if reader.send(method, path, body).status == 403:
            refused_to_readers.add(action)
    assert refused_to_readers == {
        *["UploadFile", "UploadExample", "CreateCheck"],
        *["CreateAnalysis", "CancelAnalysis", "DeleteAnalysis"],
    }
    assert agency.audit(action="CreateAnalysis", outcome="OK", analysis=analysis_id)
    assert stranger.call("GET", "analyses")["analyses"] == []
    request = caller.call("GET", f"analyses/{analysis_id}/request")
    assert stranger.send("POST", "/api/analyses", request).refusal == (404, "NO_SUCH_UPLOAD")


def test_answers_fit_the_description_and_checks_are_not_listed(
    agency, description, caller, token, tmp_path
):
    inputs = caller.inputs(write_csv(tmp_path / "plots.csv", plots()))
    check = caller.wait(caller.call("POST", "checks", inputs))
    submission = inputs | {"name": "Wheat", "request_id": "once"}
    analysis = caller.wait(caller.call("POST", "analyses", submission))
    assert caller.call("POST", "analyses", submission) == analysis
    other_name = submission | {"name": "Rye"}
    assert caller.send("POST", "/api/analyses", other_name).refusal == (409, "REQUEST_ID_REUSED")
    fitted = 0
    for path, operations in description["paths"].items():
        content = operations.get("get", {"responses": {}})["responses"].get("200", {})
        if schema := content.get("content", {}).get("application/json", {}).get("schema"):
            asked_id = check["id"] if "checks" in path else analysis["id"]
            item = analysis["id"] if "changes" in path else "means"
            reply = caller.send("GET", path.format(id=asked_id, item=item))
            jsonschema.validate(reply.json, schema | {"components": description["components"]})
            fitted += 1
    assert fitted == 8
    with agency.connect(token) as client:
        assert [each.id for each in client.list()] == [analysis["id"]]
        assert next(client.usage()).analyses == 1
        means = client.read_table(analysis["id"], "means").to_pylist()
    lodging = [row for row in means if row["trait"] == "lodging"]
    rows = caller.call("GET", f"analyses/{analysis['id']}/tables/means?trait=lodging&offset=2")
    assert rows == {"rows": lodging[2:], "total": len(lodging)}


def test_changes_keep_the_levels_of_by_apart(caller, tmp_path):
    rows = plots()
    first = caller.analyse(write_csv(tmp_path / "a.csv", rows), plan_text="by = ['year']")
    rows = [row for row in rows if (row[1], row[3]) != (2024, "Asano")]
    second = caller.analyse(write_csv(tmp_path / "b.csv", rows), plan_text="by = ['year']")
    moves = caller.call("GET", f"analyses/{second['id']}/changes/{first['id']}")["moves"]
    assert {move["labels"]["year"] for move in moves} == {"2024"}
    assert [(move["genotype"], move["after"]) for move in moves[:2]] == [("Asano", None)] * 2
    same = caller.call("GET", f"analyses/{first['id']}/changes/{first['id']}")
    assert (same["move_count"], same["has_verdicts"]) == (0, False)


def test_changes_of_a_transformed_trait_are_in_its_own_unit(caller, tmp_path):
    path = write_csv(tmp_path / "plots.csv", plots())
    plain = caller.analyse(path, plan_text="traits = ['yield']")
    logged = caller.analyse(path, plan_text="traits = ['yield']\n[stage1]\ntransform = 'log'")
    moves = caller.call("GET", f"analyses/{logged['id']}/changes/{plain['id']}")["moves"]
    assert len(moves) == 8
    for move in moves:
        assert move["after"]["mean"] == pytest.approx(move["before"]["mean"], rel=0.01)


@pytest.mark.parametrize(
    ("headers", "expected"),
    [
        ({"Host": "elsewhere.example.org"}, "FOREIGN_HOST"),
        ({"Host": "localhost.example.org"}, "FOREIGN_HOST"),
        ({"Origin": "https://elsewhere.example.org"}, "FOREIGN_ORIGIN"),
        ({"Origin": "null"}, "FOREIGN_ORIGIN"),
        ({"Host": "localhost:1", "Origin": "https://localhost:2"}, "FOREIGN_ORIGIN"),
        ({"Host": "localhost:1", "Origin": "http://localhost:1"}, "FOREIGN_ORIGIN"),
    ],
)
def test_another_sites_request_is_refused(caller, headers, expected):
    for method, path in [("GET", "/"), ("POST", "/api/example")]:
        assert caller.send(method, path, headers=headers).refusal == (403, expected)


def test_the_page_has_a_strict_policy_and_results_a_sandbox(caller, tmp_path):
    own = {"Host": "Trials.example.org", "Origin": "https://trials.example.org"}
    page = caller.send("GET", "/", headers=own)
    policy = page.headers["Content-Security-Policy"]
    assert page.status == 200
    assert policy.startswith("default-src 'none'") and "unsafe" not in policy
    files = f"/api/analyses/{caller.analyse(Case(tmp_path).path)['id']}/files"
    policy = caller.send("GET", f"{files}/report.html").headers["Content-Security-Policy"]
    assert policy.startswith("sandbox ") and "allow-same-origin" not in policy
    assert caller.send("GET", f"{files}/notes.csv").headers["Content-Disposition"] == "attachment"
    assert caller.send("GET", f"{files}/mean.csv").refusal == (404, "NO_SUCH_FILE")


@pytest.mark.parametrize(
    ("path", "body", "expected"),
    [
        ("analyses", '{"plots": [], "plan": ""}', (400, "BAD_REQUEST")),
        ("analyses", '{"plots": [', (400, "BAD_REQUEST")),
        ("analyses", '{"plots": [], "name": "\\ud800"}', (400, "BAD_REQUEST")),
        ("analyses", json.dumps({"plots": [], "name": "n" * 201}), (413, "LIMIT_EXCEEDED")),
        ("plans", json.dumps({"text": "#" * (2 << 20)}), (413, "LIMIT_EXCEEDED")),
        ("plans", '{"text": "alpha = 7"}', (400, "BAD_PLAN")),
        (
            "plans",
            '{"edits": [{"action": "set", "path": ["by"], "valeu": 1}]}',
            (400, "BAD_REQUEST"),
        ),
        (f"uploads?sha256={'0' * 64}", "plots", (400, "BAD_CHECKSUM")),
        ("uploads", [b"x" * (1 << 20)] * 3, (413, "LIMIT_EXCEEDED")),
        ("nothing", "{}", (404, "NO_SUCH_ROUTE")),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_request_is_told_why(caller, path, body, expected):
    reply = caller.send("POST", f"/api/{path}", body, {"Content-Type": "application/json"})
    assert reply.refusal == expected


def test_an_upload_is_refused_before_it_is_sent_and_half_of_one_is_not_kept(
    agency, caller, client_name, token
):
    promise = {"Content-Length": str(3 << 20)}
    assert caller.send("POST", "/api/uploads", headers=promise).refusal == (413, "LIMIT_EXCEEDED")
    connection = caller.connect()
    headers = {"Authorization": f"Bearer {token}", "Content-Length": "100"}
    connection.request("POST", "/api/uploads", b"half", headers)
    connection.close()
    until(lambda: agency.audit(client=client_name, action="UploadFile", outcome="CANCELLED"))
    with agency.connect(token) as client:
        assert next(client.usage()).stored_bytes == 0


def test_a_watch_ends_with_its_caller_or_its_token(agency, caller, client_name, faults, tmp_path):
    faults.ask("hold", "stage2")
    analysis = caller.call("POST", "analyses", caller.inputs(Case(tmp_path).path))
    tokens = (agency.folder / "tokens").read_text()
    headers = {"Authorization": f"Bearer {agency.token(client_name)}"}
    watches = []
    for connection in (caller.connect(), caller.connect()):
        connection.request("GET", f"/api/analyses/{analysis['id']}/watch", headers=headers)
        response = connection.getresponse()
        assert json.loads(response.readline())["id"] == analysis["id"]
        watches.append((connection, response))
    watches[0][0].close()
    until(lambda: agency.audit(client=client_name, action="WatchAnalysis", outcome="CANCELLED"))
    (agency.folder / "tokens").write_text(tokens)
    faults.clear()
    with pytest.raises(http.client.IncompleteRead):
        watches[1][1].read()
    assert agency.audit(client=client_name, action="WatchAnalysis", outcome="BAD_TOKEN")
    assert "Traceback" not in agency.process.output()


def test_the_manuals_script_fetches_the_means(agency, token, tmp_path):
    write_csv(tmp_path / "plots.csv", plots())
    (script,) = manual_blocks("web.md", "bash")
    variables = {
        "PAGE": agency.url.rstrip("/"),
        "STOOK_TOKEN": token,
        "CURL_CA_BUNDLE": str(agency.folder / "ca.crt"),
        "no_proxy": "*",
    }
    environment = clean_environment() | variables
    subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=environment, check=True)
    expected = stook.analyse(tmp_path / "plots.csv", {"traits": ["yield"]}, tables_only=True)
    rows = json.loads((tmp_path / "means.json").read_text())["rows"]
    assert rows == expected.arrow("means").to_pylist()
