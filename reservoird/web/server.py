"""The HTTP server."""

import socket
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from prometheus_client import generate_latest

from reservoird.config.model import Http
from reservoird.errors import Unavailable
from reservoird.status import Status
from reservoird.web.metrics import registry_for


def serve(settings: Http, status: Status) -> ThreadingHTTPServer:
    """Returns at once; the server runs on threads of its own."""
    registry = registry_for(status)
    checks = {"/-/healthy": status.why_unhealthy, "/-/ready": status.why_unready}

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                self._send(HTTPStatus.OK, generate_latest(registry), "text/plain; version=0.0.4; charset=utf-8")
            elif path in checks:
                reason = checks[path]()
                self._send(HTTPStatus.SERVICE_UNAVAILABLE if reason else HTTPStatus.OK, f"{reason or 'ok'}\n".encode())
            else:
                self._send(HTTPStatus.NOT_FOUND, b"not found\n")

        def _send(self, code: HTTPStatus, body: bytes, kind: str = "text/plain; charset=utf-8") -> None:
            self.send_response(code)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: Any) -> None:
            pass

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in settings.listen.host else socket.AF_INET

    try:
        server = Server((settings.listen.host, settings.listen.port), Handler)
    except OSError as error:
        raise Unavailable(f"cannot listen on {settings.listen} (http.listen): {error.strerror}") from None
    threading.Thread(target=server.serve_forever, args=(60,), name="http", daemon=True).start()
    return server
