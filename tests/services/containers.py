"""The containers of `deploy/` and `k8s/` as processes.

Each has its own command and settings, and a loopback address.
"""

import base64
import itertools
import os
import re
import shutil
import subprocess
from pathlib import Path

import yaml

import stook
from stook_services.gateway.tokens import add_token
from tests.services.cases import write_certificates
from tests.services.processes import BIN
from tests.web.servers import Caller

ROOT = Path(__file__).parents[2]
_numbers = itertools.count(1)


def new_host():
    """Return a loopback address of a container's own, on which its real ports are free."""
    return f"127.{1 + os.getpid() // 250 % 250}.{os.getpid() % 250}.{next(_numbers)}"


def image():
    """Return the environment and the command of the Dockerfile's last stage."""
    stage = (ROOT / "deploy" / "Dockerfile").read_text().rpartition("\nFROM ")[2]
    variables = dict(re.findall(r"(?m)^ENV ((?:STOOK|RAY)_\w+)=(\S+)$", stage))
    return variables, yaml.safe_load(re.search(r"(?m)^CMD (.*)$", stage)[1])


def start_container(site, name, host, command, variables, places):
    """Start a command, replacing each text in `places`: a host's name or a container's path."""
    places = {"0.0.0.0": host, "/var/lib/stook": site.folder / name, **places}
    pattern = "|".join(map(re.escape, sorted(places, key=len, reverse=True)))

    def moved(text):
        return re.sub(pattern, lambda found: str(places[found[0]]), text)

    environment = {name: moved(value) for name, value in (image()[0] | variables).items()}
    process = site.start(name, [BIN / Path(command[0]).name, *map(moved, command[1:])], environment)
    process.host = host
    return process


class Secrets:
    """A certificate for some hosts and one client's token, in a folder."""

    def __init__(self, folder, *hosts):
        folder.mkdir(exist_ok=True)
        write_certificates(folder, *hosts)
        self.folder, self._token = folder, add_token(folder / "tokens", "agency")

    def connect(self, host):
        return stook.connect(f"{host}:50051", token=self._token, tls_ca=self.folder / "ca.crt")

    def web_caller(self, host):
        return Caller(f"https://{host}:8750/", self._token, self.folder / "ca.crt")


def build_manifests(folder, s3_environment, hosts, components=()):
    """Follow the manual, and return the example overlay's resources by kind and name.

    Its secrets are among them.
    """
    overlay = (
        shutil.copytree(ROOT / "k8s", folder / "k8s", ignore=shutil.ignore_patterns("secrets"))
        / "overlays/example"
    )
    folders = [f"../../components/{name}" for name in components]
    with (overlay / "kustomization.yaml").open("a") as kustomization:
        yaml.safe_dump({"components": folders}, kustomization)
    subprocess.run([ROOT / "k8s" / "make-passwords", overlay], check=True)
    secrets = Secrets(overlay / "secrets", *hosts)
    (secrets.folder / "s3.env").write_text(
        "".join(f"{name}={value}\n" for name, value in s3_environment.items())
    )
    built = subprocess.run(
        [BIN / "kubectl", "kustomize", overlay], check=True, capture_output=True
    ).stdout
    return {
        (item["kind"], item["metadata"]["name"]): item for item in yaml.safe_load_all(built)
    }, secrets


def pod_templates(resources):
    """Return every kind of pod by its first container's name, with the labels that KubeRay adds."""
    specs = [item.get("spec", {}) for item in resources.values()]
    templates = [spec["template"] for spec in specs if "template" in spec]
    cluster = resources["RayCluster", "stook"]["spec"]
    (workers,) = cluster["workerGroupSpecs"]
    for node_type, group in {"head": cluster["headGroupSpec"], "worker": workers}.items():
        added = {
            "app.kubernetes.io/name": "kuberay",
            "ray.io/cluster": "stook",
            "ray.io/node-type": node_type,
        }
        labels = added | group["template"]["metadata"]["labels"]
        templates.append(group["template"] | {"metadata": {"labels": labels}})
    return {template["spec"]["containers"][0]["name"]: template for template in templates}


def _data(resources, kind, name):
    data = resources[kind, name].get("data", {})
    return {
        key: base64.b64decode(value).decode() if kind == "Secret" else value
        for key, value in data.items()
    }


def container_environment(resources, container, pod_name):
    """Return a container's variables as the kubelet works them out."""
    variables = {}
    for source in container.get("envFrom", []):
        kind, reference = (
            ("Secret", "secretRef") if "secretRef" in source else ("ConfigMap", "configMapRef")
        )
        variables |= _data(resources, kind, source[reference]["name"])
    for entry in container.get("env", []):
        if reference := entry.get("valueFrom", {}).get("secretKeyRef"):
            secret = _data(resources, "Secret", reference["name"])
            variables[entry["name"]] = secret[reference["key"]]
        elif "valueFrom" in entry:
            assert entry["valueFrom"] == {"fieldRef": {"fieldPath": "metadata.name"}}
            variables[entry["name"]] = pod_name
        else:
            variables[entry["name"]] = re.sub(
                r"\$\((\w+)\)", lambda found: variables[found[1]], entry["value"]
            )
    return variables


def container_files(resources, pod, container, folder):
    """Write the ConfigMaps and Secrets that a container mounts, and return where each mount is."""
    volumes, places = {volume["name"]: volume for volume in pod.get("volumes", [])}, {}
    for mount in container.get("volumeMounts", []):
        volume = volumes.get(mount["name"], {})
        if "secret" in volume or "configMap" in volume:
            kind = "Secret" if "secret" in volume else "ConfigMap"
            name = (
                volume["secret"]["secretName"] if kind == "Secret" else volume["configMap"]["name"]
            )
            place = places[mount["mountPath"]] = folder / "mounts" / name
            if place.exists():
                # An earlier replica may be reading these files, and must not find them emptied.
                continue
            place.mkdir(parents=True)
            for file, text in _data(resources, kind, name).items():
                (place / file).write_text(text)
    return places
