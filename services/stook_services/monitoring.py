"""An HTTP port for Prometheus and for probes: /metrics, /livez and /readyz."""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from stook._errors import StookError
from stook_services.addresses import split_address


@contextmanager
def monitoring(address: str, is_live: Callable[[], bool], is_ready: Callable[[], bool]) -> Iterator[str]:
    """Answer in a thread for the length of the block, and give the address with its port."""
    host, port = split_address(address)

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            probes = {"/livez": is_live, "/readyz": is_ready}
            path = self.path.partition("?")[0]
            if path == "/metrics":
                self.send_response(200)
            else:
                self.send_response(404 if path not in probes else 200 if probes[path]() else 503)
            self.send_header("Content-Type", CONTENT_TYPE_LATEST)
            self.end_headers()
            self.wfile.write(generate_latest() if path == "/metrics" else b"")

        def log_message(self, format: str, *args: object) -> None:
            """Probes would drown the log."""

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

        def server_bind(self) -> None:
            # `HTTPServer` would look its own name up.
            TCPServer.server_bind(self)

    try:
        server = Server((host, port), Handler)
    except OSError as error:
        raise StookError(f"Stook cannot listen on {address}: {error.strerror}.", "CANNOT_LISTEN") from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield f"{address.rpartition(':')[0]}:{server.server_address[1]}"
        finally:
            server.shutdown()
