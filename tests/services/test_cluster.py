"""The Kubernetes manifests, run as processes, while their parts are killed during an analysis.

That is three NATS nodes, two gateways, two coordinators, a Ray of three nodes, the pool and an S3
server.
"""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

import stook
from stook.pipeline.blobs import Blobs, StoreError
from stook.pipeline.objects import decode
from stook_services.workers.local import ActorPool
from tests.services.backends import RayCluster, S3Server, http_get, metric
from tests.services.cases import Case
from tests.services.containers import (
    build_manifests,
    container_environment,
    container_files,
    new_host,
    start_container,
)
from tests.services.processes import STOOK, free_port, is_alive, kill_all, until

pytestmark = pytest.mark.slow
SMALLER = {"STOOK_SILENCE_SECONDS": "5", "STOOK_MIN_WORKERS": "2", "STOOK_MAX_WORKERS": "2"}


class Cluster:
    def __init__(self, site):
        self.site, self.probes = site, []
        self.s3 = site.own(S3Server(site.folder))
        hosts = {
            f"stook-{kind}-{n}": new_host()
            for kind in ("nats", "gateway", "coordinator")
            for n in range(3)
        }
        self._hosts = hosts | {"pool": new_host()}
        self._resources, self.secrets = build_manifests(
            site.folder, self.s3.environment, hosts.values()
        )
        self.nats = self._replicas("StatefulSet", "stook-nats")
        self.gateways = self._replicas("Deployment", "stook-gateway")
        self.coordinators = self._replicas("Deployment", "stook-coordinator")
        self._start_ray(self._resources["RayCluster", "stook"]["spec"])
        self.s3.wait_until_listening()

    def _replicas(self, kind, name):
        spec = self._resources[kind, name]["spec"]
        pod = spec["template"]["spec"]
        return [
            self._start(f"{name}-{n}", pod, pod["containers"][0], {})
            for n in range(spec["replicas"])
        ]

    def _start(self, name, pod, container, further):
        host, ports = (
            self._hosts[name],
            {port["name"]: port["containerPort"] for port in container["ports"]},
        )
        for probe in filter(None, map(container.get, ("readinessProbe", "livenessProbe"))):
            self.probes.append(
                (f"{host}:{ports[probe['httpGet']['port']]}", probe["httpGet"]["path"])
            )
        places = {f"stook-nats-{n}.stook-nats": self._hosts[f"stook-nats-{n}"] for n in range(3)}
        places |= container_files(self._resources, pod, container, self.site.folder)
        variables = container_environment(self._resources, container, name) | SMALLER | further
        return start_container(self.site, name, host, container["command"], variables, places)

    def _start_ray(self, spec):
        head, (workers,) = spec["headGroupSpec"], spec["workerGroupSpecs"]
        self.client_port = free_port()
        head_options = [f"--{name}={value}" for name, value in head["rayStartParams"].items()]
        head_options.append(f"--ray-client-server-port={self.client_port}")
        self.ray = self.site.own(
            RayCluster(self.site.folder, self._ray_variables(head), head_options)
        )
        self._worker_group = workers
        pod = head["template"]["spec"]
        self.pool = self._start("pool", pod, pod["containers"][1], self.ray.joining)
        self.add_node()
        self.add_node()

    def _ray_variables(self, group):
        container = group["template"]["spec"]["containers"][0]
        return self.site.environment | container_environment(self._resources, container, "")

    def add_node(self):
        smaller = {"num-cpus": 1, "node-manager-port": free_port()}
        parameters = self._worker_group["rayStartParams"] | smaller
        self.ray.add_node(parameters, self._ray_variables(self._worker_group))

    def leading(self):
        def find():
            return [one for one in self.coordinators if metric(f"{one.host}:9100", "stook_leader")]

        return until(lambda: len(found := find()) == 1 and found[0])

    def nats_leader(self, stream):
        def find():
            report = json.loads(http_get(f"{self.nats[0].host}:8222", "/jsz?streams=true") or "{}")
            streams = [
                entry
                for account in report.get("account_details", [])
                for entry in account["stream_detail"]
            ]
            return next(
                (entry["cluster"].get("leader") for entry in streams if entry["name"] == stream),
                None,
            )

        return self.nats[int(until(find).rpartition("-")[2])]

    def wait_until_whole(self):
        for address, path in self.probes:
            until(lambda: http_get(address, path) is not None)  # noqa: B023
        until(lambda: metric(f"{self.leading().host}:9100", "stook_workers") == 2)


@pytest.fixture(scope="module")
def cluster(shared_site):
    return Cluster(shared_site)


@pytest.fixture
def client(cluster):
    cluster.wait_until_whole()
    with cluster.secrets.connect(cluster.gateways[0].host) as client:
        yield client


@pytest.fixture
def case(tmp_path):
    return Case(tmp_path)


def test_two_gateways_show_one_state(cluster, client, case):
    with (
        cluster.secrets.connect(cluster.gateways[1].host) as other,
        ThreadPoolExecutor(4) as threads,
    ):
        submit = lambda through: through.submit(case.path, request_id="once", tables_only=True)  # noqa: E731
        (name,) = set(threads.map(submit, [client, other] * 2))
        case.check(other.fetch(name))
        for gateway in cluster.gateways:
            by_name = {"Host": "stook.example.org"}
            caller = cluster.secrets.web_caller(gateway.host)
            assert caller.send("GET", f"/api/analyses/{name}", headers=by_name).json["id"] == name
        client.delete(name)
        assert name not in [analysis.id for analysis in other.list()]


def test_the_leading_coordinator_is_killed(cluster, client, case, faults):
    name, _ = faults.hold_midway(client, case)
    leader = cluster.leading()
    leader.kill()
    assert cluster.leading() is not leader
    faults.clear()
    case.check(client.fetch(name))
    assert faults.starts(case.keys("stage1")[3]) == 1, "the new leader takes over the running batch"
    leader.start()


def test_a_leader_that_was_frozen_gives_way(cluster, client, case, faults):
    name, _ = faults.hold_midway(client, case)
    frozen = cluster.leading()
    (process,) = frozen.family()
    (other,) = set(cluster.coordinators) - {frozen}
    process.suspend()
    until(lambda: metric(f"{other.host}:9100", "stook_leader"))
    process.resume()
    faults.clear()
    case.check(client.fetch(name))
    assert cluster.leading() is other


def test_the_gateway_is_killed_under_a_waiting_client(cluster, client, case, faults):
    name, _ = faults.hold_midway(client, case)
    watch = client.watch(name)
    assert next(watch).state in ("queued", "running")
    cluster.gateways[0].kill()
    faults.clear()
    cluster.gateways[0].start()
    assert list(watch)[-1].state == "succeeded"
    case.check(client.fetch(name))


@pytest.mark.parametrize("stream", ["stook_tasks", "KV_stook_analyses"])
def test_the_leader_of_three_nats_nodes_is_killed(cluster, client, case, faults, stream):
    name, _ = faults.hold_midway(client, case)
    node = cluster.nats_leader(stream)
    node.kill()
    faults.clear()
    case.check(client.fetch(name))
    node.start()


def test_the_s3_server_is_down_for_a_while(cluster, client, case, faults, monkeypatch):
    name, _ = faults.hold_midway(client, case)
    cluster.s3.process.kill()
    faults.clear()
    assert until(lambda: client.status(name).delay) == "The server's store is unreachable or full."
    later = Case(case.path.parent)
    with ThreadPoolExecutor(1) as thread:
        waiting = thread.submit(client.analyse, later.path, tables_only=True)
        until(lambda: cluster.gateways[0].events("store_failed"))
        cluster.s3.process.start()
        case.check(client.fetch(name))
        later.check(waiting.result())
    for variable, value in cluster.s3.environment.items():
        monkeypatch.setenv(variable, value)
    blobs = Blobs("s3://stook/analyses")
    objects = [name for name in blobs.written("clients/") if "/objects/" in name]
    assert len(objects) > 20
    assert all(decode(blobs.read(name), name) for name in objects)


def test_a_local_run_keeps_its_fits_in_s3(cluster, client, case, monkeypatch):
    for variable, value in cluster.s3.environment.items():
        monkeypatch.setenv(variable, value)
    for counts in [{"computed": 6, "reused": 0}, {"computed": 0, "reused": 6}]:
        results = stook.analyse(case.path, store="s3://stook/a/laptop", tables_only=True)
        case.check(results)
        assert results.manifest["tasks"]["stage1"] == counts
    blobs = Blobs("s3://stook/a/laptop")
    blobs.create("raced", b"first")
    blobs.create("raced", b"second")
    assert blobs.read("raced") == b"first"
    blobs.delete(["raced", "absent"])
    with pytest.raises(StoreError, match="lacks raced"):
        blobs.read("raced")


def test_a_ray_node_is_killed(cluster, client, case, faults):
    name, process = faults.hold_midway(client, case)
    (node,) = [node for node in cluster.ray.nodes if process in node.family()]
    node.kill_family()
    faults.clear()
    case.check(client.fetch(name))
    cluster.add_node()


def test_the_pool_is_killed(cluster, client, case, faults):
    name, process = faults.hold_midway(client, case)
    kill_all(cluster.pool.find("workers.pool"))
    until(lambda: not is_alive(process))
    faults.clear()
    case.check(client.fetch(name))


@pytest.mark.parametrize("through_client", [False, True])
def test_a_local_run_uses_the_cluster_and_leaves_it_as_it_was(cluster, case, through_client):
    assert cluster.pool.stop() == 0
    address = f"ray://127.0.0.1:{cluster.client_port}" if through_client else cluster.ray.address
    command = [
        *STOOK,
        "run",
        case.path,
        "--ray",
        address,
        "--tables-only",
        "--out",
        case.path.parent / "out",
    ]
    assert cluster.site.start("run", command, cluster.ray.joining).popen.wait(200) == 0
    case.check(stook.Results.read(case.path.parent / "out"))
    until(lambda: not any(node.find("ray::BatchActor") for node in cluster.ray.nodes))
    assert cluster.ray.head.popen.poll() is None


def test_the_head_serves_one_client_after_another(cluster, monkeypatch):
    """With gRPC's fork handlers on, up to a third of the servers that it forks for them crash."""
    for name, value in cluster.ray.joining.items():
        monkeypatch.setenv(name, value)
    refusals = []
    for _ in range(10):
        try:
            ActorPool(1, f"ray://127.0.0.1:{cluster.client_port}").close()
        except stook.StookError as error:
            refusals.append(error.message)
    assert refusals == []
