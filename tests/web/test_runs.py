"""Analyses in the page: whose they are, and how they run, fail and survive."""

import pytest

from stook.simulation.example import write_example
from stook_services.gateway.tokens import Rights
from tests.services.cases import Case
from tests.services.processes import until
from tests.web.files import assert_same_means, local, plots, write_csv
from tests.web.visitor import expect

pytestmark = pytest.mark.slow
HIDE = """(value) => {
    Object.defineProperty(document, "hidden", { value, configurable: true });
    document.dispatchEvent(new Event("visibilitychange"));
}"""


def test_two_clients_see_only_their_own(visitor, visit, agency, token, client_name, tmp_path):
    with agency.connect(token) as client:
        analysis_id = client.submit(Case(tmp_path).path, name="Sent by gRPC")
    visitor.page.reload()
    visitor.follow("Sent by gRPC")
    expect(visitor.report().get_by_text("G1").first).to_be_visible()
    (cookie,) = visitor.context.cookies()
    assert (cookie["httpOnly"], cookie["secure"], cookie["sameSite"]) == (True, True, "Strict")
    assert visitor.page.frames[1].evaluate("origin") == "null"

    other = visit()
    other.page.get_by_label("Your token").fill("stook_wröng")
    other.press("Sign in")
    other.sees("The server does not know this token.")
    other.look("sign-in")
    other.sign_in(agency.token(f"not-{client_name}"))
    other.sees("You have no analyses yet.")
    other.page.goto(visitor.page.url)
    other.sees(f"There is no analysis '{analysis_id}'.")
    other.look("not-found")

    other.press("Sign out")
    other.sees_heading("Sign in")
    assert other.context.cookies() == []
    other.sign_in(agency.token(client_name, Rights.READ_ONLY))
    expect(other.button("New analysis")).to_be_hidden()
    other.follow("Sent by gRPC")
    expect(other.report().get_by_text("G1").first).to_be_visible()
    expect(other.button("Delete")).to_be_hidden()

    visitor.page.once("dialog", lambda dialog: dialog.accept())
    visitor.press("Delete")
    visitor.sees("You have no analyses yet.")


def test_markers_go_with_the_plan_that_names_them(visitor, agency, token, tmp_path):
    write_example(tmp_path)
    plan = tmp_path / "scan.toml"
    plan.write_text('last_years = 1\n[markers]\nfile = "./markers.csv"\n[gwas]')
    visitor.check(tmp_path / "plots.csv", plan)
    visitor.sees("The plan needs the file “markers.csv”. Add it to the files.")
    visitor.follow("Change the files")
    visitor.add_files(tmp_path / "markers.csv")
    visitor.press("Check the files")
    visitor.go_on()
    visitor.sees("Left out: 2021, 2022.")
    analysis_id = visitor.run("Scan")
    with visitor.context.expect_page() as opened:
        visitor.follow("Open the report in a tab")
    opened.value.get_by_role("tab", name="Genomics").click()
    expect(opened.value.locator(".js-plotly-plot").first).to_be_visible()
    assert opened.value.evaluate("origin") == "null"
    with agency.connect(token) as client:
        scan = client.read_table(analysis_id, "gwas")
    assert len(scan) and scan.equals(local(tmp_path / "plots.csv", plan).arrow("gwas"))


def test_a_failure_by_grpc_is_mended_in_the_page(visitor, agency, token, tmp_path):
    rows = plots()
    rows[7][4] = "hail"
    path = write_csv(tmp_path / "plots.csv", rows)
    with agency.connect(token) as client:
        client.submit(path, name="Failed")
    visitor.page.reload()
    visitor.follow("Failed")
    visitor.sees("line 9, column 'yield': 'hail' is not a number.")
    visitor.look("failed")
    visitor.press("Start from this one")
    visitor.press("Check the files")
    visitor.page.get_by_label("'hail' means that there is no value").check()
    visitor.press("Answer")
    visitor.go_on()
    with agency.connect(token) as client:
        mended = client.fetch(visitor.run("Mended"))
    assert_same_means(mended, local(path, {"input": {"missing": ["hail"]}}))


def test_a_run_is_watched_and_cancelled(visitor, faults, agency, token, tmp_path):
    faults.ask("stall", "stage2")
    visitor.check(Case(tmp_path).path)
    visitor.go_on()
    analysis_id = visitor.run("Held")
    expect(visitor.page.get_by_role("row", name="Fitting each trial")).to_contain_text("6 of 6")
    visitor.sees("Now: ")
    visitor.sees("stage2, trait yield: iteration 1, −2LL ")
    visitor.look("running")
    visitor.page.evaluate(HIDE, True)
    until(lambda: agency.audit(action="WatchAnalysis", analysis=analysis_id, outcome="CANCELLED"))
    visitor.page.evaluate(HIDE, False)
    visitor.press("Cancel the analysis")
    visitor.sees("The analysis was cancelled.")
    with agency.connect(token) as client:
        assert client.status(analysis_id).state == "cancelled"


def test_a_run_outlives_the_server_and_the_page(visitor, faults, agency, token, tmp_path):
    case = Case(tmp_path)
    faults.ask("hold", "stage1", case.keys("stage1")[3])
    visitor.check(case.path)
    visitor.go_on()
    analysis_id = visitor.run("Interrupted")
    faults.held()
    visitor.reopen()
    visitor.follow("Interrupted")
    visitor.sees("Fitting each trial")
    agency.process.kill_family()
    visitor.sees("The server does not answer. Nothing is lost")
    visitor.look("outage")
    faults.clear()
    agency.process.start()
    expect(visitor.report().get_by_text("G1").first).to_be_visible()
    with agency.connect(token) as client:
        assert_same_means(client.fetch(analysis_id), local(case.path, None))
