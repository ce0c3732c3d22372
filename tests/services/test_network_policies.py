"""Who may talk to whom under the policies of `k8s/`. No address here is contacted."""

import pytest

from tests.services.containers import build_manifests, pod_templates
from tests.services.network import Network, Peer

pytestmark = pytest.mark.slow

RAY = {"ray-head", "ray-worker"}
STORE_USERS = {"gateway", "coordinator", *RAY}
EVERY_POD = {"nats", *STORE_USERS}
OUTSIDE = Peer(address="203.0.113.7")
NODE = Peer(address="192.0.2.10", on_node=True)
POD_IDENTITY_AGENT = Peer(address="169.254.170.23", on_node=True)
INSTANCE_METADATA = Peer(address="169.254.169.254")
NODE_LOCAL_DNS = Peer(address="169.254.20.10", on_node=True)
STRANGERS = [OUTSIDE, Peer("stook"), Peer("other", {"ray.io/cluster": "stook"})]


@pytest.fixture(scope="module")
def resources(tmp_path_factory):
    return build_manifests(tmp_path_factory.mktemp("manifests"), {}, [])[0]


@pytest.fixture(scope="module")
def pods(resources):
    templates = pod_templates(resources)
    return {name: Peer("stook", pod["metadata"]["labels"]) for name, pod in templates.items()}


@pytest.fixture(params=[True, False], ids=["blocks match nodes", "blocks miss nodes"])
def network(request, resources):
    policies = [item["spec"] for (kind, _), item in resources.items() if kind == "NetworkPolicy"]
    return Network("stook", policies, blocks_match_nodes=request.param)


@pytest.fixture
def reaching(network, pods):
    """Gives the names of the pods that may open a connection to a peer's port."""
    return lambda *target: {name for name, pod in pods.items() if network.allows(pod, *target)}


@pytest.mark.parametrize("port", [443, 6443, 8443])
def test_the_autoscaler_reaches_an_api_server_on_a_node_or_outside(reaching, port):
    assert "ray-head" in reaching(NODE, port)
    assert "ray-head" in reaching(OUTSIDE, port)


def test_the_other_pods_are_kept_from_the_api_servers_port_and_the_kubelet(reaching):
    assert reaching(NODE, 6443) == {"ray-head"}
    assert reaching(NODE, 10250) == set()


def test_the_stores_users_reach_s3_and_nothing_else_outside(reaching):
    assert reaching(OUTSIDE, 443) == STORE_USERS
    assert reaching(OUTSIDE, 80) == set()


def test_the_stores_users_reach_the_pod_identity_agent_where_a_block_can_name_it(reaching, network):
    expected = STORE_USERS if network.blocks_match_nodes else set()
    assert reaching(POD_IDENTITY_AGENT, 80) == expected


def test_no_pod_reaches_the_nodes_own_credentials(reaching):
    assert reaching(INSTANCE_METADATA, 80) == set()


@pytest.mark.parametrize("server", [Peer("kube-system", {"k8s-app": "kube-dns"}), NODE_LOCAL_DNS])
def test_every_pod_resolves_names(reaching, server):
    assert reaching(server, 53, "UDP") == EVERY_POD


def test_the_pods_reach_each_other_as_they_need(reaching, pods):
    assert reaching(pods["nats"], 4222) == EVERY_POD
    assert reaching(pods["nats"], 6222) == {"nats"}
    assert reaching(pods["ray-head"], 6379) == RAY
    assert reaching(pods["ray-worker"], 10002) == RAY


@pytest.mark.parametrize("stranger", STRANGERS)
def test_a_stranger_reaches_only_the_gateways_ports(network, pods, stranger):
    ports = [4222, 6222, 6379, 8222, 8750, 9100, 10001, 50051]
    targets = [(name, port) for name in pods for port in ports]
    reached = [(name, port) for name, port in targets if network.allows(stranger, pods[name], port)]
    assert reached == [("gateway", 8750), ("gateway", 50051)]


def test_monitoring_reads_the_metrics(network, pods):
    prometheus = Peer("monitoring")
    for name in ["gateway", "coordinator", "ray-head"]:
        assert network.allows(prometheus, pods[name], 9100)
    assert not network.allows(prometheus, pods["ray-head"], 6379)
