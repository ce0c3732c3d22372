"""A real server with its page, and a plain HTTP client of it."""

import http.client
import json
import ssl
from dataclasses import dataclass
from urllib.parse import urlsplit

import stook
from stook_services.gateway.tokens import Rights, add_token
from tests.services.cases import write_certificates
from tests.services.processes import free_port


@dataclass
class Reply:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)

    @property
    def refusal(self):
        return self.status, self.json["reason"]


class Caller:
    """A data system that uses the JSON API."""

    def __init__(self, url, token=None, tls_ca=None):
        self.url = url
        self.token = token
        self._tls_ca = tls_ca

    def connect(self):
        address = urlsplit(self.url).netloc
        if self._tls_ca is None:
            return http.client.HTTPConnection(address, timeout=90)
        context = ssl.create_default_context(cafile=self._tls_ca)
        return http.client.HTTPSConnection(address, timeout=90, context=context)

    def send(self, method, path, body=None, headers=None):
        usual = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        if isinstance(body, dict):
            body = json.dumps(body)
            usual["Content-Type"] = "application/json"
        connection = self.connect()
        try:
            connection.request(method, path, body, usual | (headers or {}))
            response = connection.getresponse()
            return Reply(response.status, response.headers, response.read())
        finally:
            connection.close()

    def call(self, method, path, body=None):
        reply = self.send(method, f"/api/{path}", body)
        assert reply.status == 200, reply.body
        return reply.json

    def inputs(self, path):
        file_id = self.call("POST", "uploads", path.read_bytes())["file_id"]
        return {"plots": [{"name": path.name, "file_id": file_id}]}

    def wait(self, analysis):
        lines = self.send("GET", f"/api/analyses/{analysis['id']}/watch").body.splitlines()
        return json.loads(lines[-1])

    def analyse(self, path, **fields):
        return self.wait(self.call("POST", "analyses", self.inputs(path) | fields))


class Agency:
    """A server with TLS, tokens and an audit log, on ports that it keeps across a restart."""

    def __init__(self, site, *options):
        self.folder = site.folder
        write_certificates(site.folder)
        self.token("operator", Rights.OPERATOR)
        self.process = site.serve(
            "agency",
            f"--listen=127.0.0.1:{free_port()}",
            f"--web=127.0.0.1:{free_port()}",
            *["--tls-cert=tls.crt", "--tls-key=tls.key", "--tokens=tokens"],
            *["--audit-log=audit.jsonl", "--max-workers=1", *options],
        )
        started = self.process.started()
        self.url = started["web"]
        self._address = started["address"]

    def token(self, client, rights=Rights.CLIENT):
        return add_token(self.folder / "tokens", client, rights)

    def caller(self, token=None):
        return Caller(self.url, token, self.folder / "ca.crt")

    def connect(self, token):
        return stook.connect(self._address, token=token, tls_ca=self.folder / "ca.crt")

    def audit(self, **wanted):
        entries = map(json.loads, (self.folder / "audit.jsonl").read_text().splitlines())
        return [entry for entry in entries if wanted.items() <= entry.items()]
