"""The files in `deploy/` and `k8s/`.

`test_cluster.py` runs the manifests, and `.ci/service` lints them.
"""

import json
import os
import re
import shlex
import tomllib

import jsonschema
import pytest
import yaml

import stook
from stook._model_size import DEFAULT_GIB
from tests.public_data import public
from tests.services.backends import http_get
from tests.services.cases import Case, manual_blocks
from tests.services.containers import (
    ROOT,
    Secrets,
    build_manifests,
    container_environment,
    image,
    new_host,
    start_container,
)
from tests.services.processes import BIN, free_port, until

slow = pytest.mark.slow
# The share of a node's memory that its workers may reserve.
USABLE_SHARE = 0.9
# An allowance for a worker without a model, with its share of Ray's own processes.
WORKER_OVERHEAD_GIB = 0.5


def closed(schema):
    """Return a schema that refuses keys which it does not list."""
    if isinstance(schema, dict):
        schema = {key: closed(value) for key, value in schema.items()}
        if schema.get("type") == "object" and "properties" in schema:
            schema.setdefault("additionalProperties", False)
    return schema


@slow
def test_the_ray_cluster_fits_kuberays_schema_and_the_pool(tmp_path):
    resources, _ = build_manifests(tmp_path, {}, [])
    cluster, schema = (
        resources["RayCluster", "stook"],
        closed(json.loads(public("raycluster_v1_schema.json").read_text())),
    )
    jsonschema.validate(cluster, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(cluster | {"spec": cluster["spec"] | {"rayVersoin": ""}}, schema)
    (group,) = cluster["spec"]["workerGroupSpecs"]
    cpus = group["maxReplicas"] * int(group["rayStartParams"]["num-cpus"])
    assert cpus == int(resources["ConfigMap", "stook"]["data"]["STOOK_MAX_WORKERS"])
    locked = {
        package["name"]: package["version"]
        for package in tomllib.loads((ROOT / "uv.lock").read_text())["package"]
    }
    assert cluster["spec"]["rayVersion"] == locked["ray"]
    images = set(re.findall(r'"image": "([^"]*)"', json.dumps(list(resources.values()))))
    assert images == {f"registry.example.org/stook:{stook.__version__}"}


@slow
def test_a_pod_holds_the_largest_model_while_its_other_workers_wait(tmp_path):
    resources, _ = build_manifests(tmp_path, {}, [])
    cluster = resources["RayCluster", "stook"]["spec"]
    (group,) = cluster["workerGroupSpecs"]
    (worker,) = group["template"]["spec"]["containers"]
    _, pool = cluster["headGroupSpec"]["template"]["spec"]["containers"]
    handed_on = container_environment(resources, pool, "")
    variables = handed_on | container_environment(resources, worker, "")
    model_gib = float(variables.get("STOOK_MODEL_GIB", DEFAULT_GIB))
    needed_gib = model_gib + int(group["rayStartParams"]["num-cpus"]) * WORKER_OVERHEAD_GIB
    memory = worker["resources"]["limits"]["memory"]
    assert needed_gib <= USABLE_SHARE * float(memory.removesuffix("Gi"))
    assert worker["resources"]["requests"]["memory"] == memory


def test_the_dockerfile_copies_what_exists_and_is_not_run_as_root():
    text = (ROOT / "deploy" / "Dockerfile").read_text()
    copied = [
        name for line in re.findall(r"(?m)^COPY ([^-].*)$", text) for name in line.split()[:-1]
    ]
    allowed = (ROOT / "deploy" / "Dockerfile.dockerignore").read_text().split()
    assert copied and all((ROOT / name).exists() and f"!{name}" in allowed for name in copied)
    assert re.findall(r"(?m)^USER (\d+)", text) == ["10001"]


@slow
def test_the_manuals_secure_server_takes_its_client(site):
    (script,) = [block for block in manual_blocks("deployment.md", "sh") if "openssl" in block]
    script = script.replace("0.0.0.0:50051", address := f"127.0.0.1:{free_port()}").replace(
        "localhost:50051", address
    )
    ending = "\nkill $!; wait $!"
    shell = site.start(
        "manual", ["bash", "-ec", script + ending], {"PATH": f"{BIN}:{os.environ['PATH']}"}
    )
    assert shell.popen.wait(120) == 0
    assert "STATE" in shell.output()


@slow
def test_the_compose_files_commands_run_an_analysis(site):
    text = (ROOT / "deploy" / "compose.yaml").read_text().replace("${NATS_PASSWORD:?}", "0f3e9c")
    text = text.replace("${WEB_HOSTS:-localhost}", "stook.example.org")
    services = yaml.safe_load(text)["services"]
    hosts = {name: new_host() for name in services}
    secrets = Secrets(site.folder / "secrets", hosts["gateway"])
    sources = {"./secrets": secrets.folder, "./nats.conf": ROOT / "deploy" / "nats.conf"}
    for name, service in services.items():
        mounts = [volume.split(":") for volume in service["volumes"] if ":" in volume]
        places = {
            mount[1]: sources.get(mount[0], site.folder / f"volume-{mount[0]}") for mount in mounts
        }
        places |= {"@nats:": f"@{hosts['nats']}:", "127.0.0.1:8222": f"{hosts[name]}:8222"}
        start_container(site, name, hosts[name], service["command"], service["environment"], places)
    for name in services.keys() - {"nats"}:
        port, path = re.search(
            r"127.0.0.1:(\d+)(/\w+)", services[name]["healthcheck"]["test"][-1]
        ).groups()
        until(lambda: http_get(f"{hosts[name]}:{port}", path) is not None)  # noqa: B023
    case = Case(site.folder)
    with secrets.connect(hosts["gateway"]) as client:
        case.check(client.analyse(case.path, tables_only=True))
    assert "8750:8750" in services["gateway"]["ports"]
    by_name = {"Host": "stook.example.org:8750"}
    listed = secrets.web_caller(hosts["gateway"]).send("GET", "/api/analyses", headers=by_name)
    assert [analysis["state"] for analysis in listed.json["analyses"]] == ["succeeded"]


@slow
@pytest.mark.parametrize("source", ["image", "systemd"])
def test_the_single_process_commands_start_and_stop(site, source):
    unit, host = (ROOT / "deploy" / "stook.service").read_text(), new_host()
    variables = dict(re.findall(r"(?m)^Environment=(\w+)=(.*)$", unit))
    command = shlex.split(re.search(r"(?m)^ExecStart=(.*)$", unit)[1])
    if source == "image":
        variables, command = variables | image()[0], image()[1]
    secrets = Secrets(site.folder / "secrets", host)
    places = {"/etc/stook": secrets.folder, "127.0.0.1:9100": f"{host}:9100"}
    server = start_container(site, source, host, command, variables, places)
    server.started()
    with secrets.connect(host) as client:
        assert list(client.list()) == []
    assert server.stop() == 0
    assert not server.family()
