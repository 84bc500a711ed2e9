"""The HTTP server. It uses a thread for each connection, and limits both their number and their rate.

At the limit it closes an old connection to admit the new one, so slow clients cannot make health checks wait.
That is why it is not waitress, which stops accepting connections at its limit.
"""

import logging
import socket
import sys
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from reservoird.common.errors import Unavailable
from reservoird.config.values import Address
from reservoird.web.routes import Routes

log = logging.getLogger(__name__)
_MOST_CONNECTIONS = 64
_SECONDS_BETWEEN_CONNECTIONS = 0.002
_SECURITY_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; script-src 'self'; connect-src 'self'; img-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


class _Handler(BaseHTTPRequestHandler):
    server: "_Server"
    timeout = 10
    wbufsize = 1 << 16

    def do_GET(self) -> None:
        self.server.connections[self.connection] = True
        response = self.server.routes.answer(self.path, self.headers["Host"], self.headers["Authorization"])
        self.send_response(response.status)
        length = {"Content-Length": str(sum(map(len, response.body)))}
        for name, value in (_SECURITY_HEADERS | {"Content-Type": response.kind} | length | response.headers).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.writelines(response.body)

    do_HEAD = do_GET

    def version_string(self) -> str:
        return "reservoird"

    def log_message(self, format: str, *args: Any) -> None:
        pass


class _Server(ThreadingHTTPServer):
    request_queue_size = 512

    def __init__(self, address: Address, routes: Routes) -> None:
        self.address_family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        self.routes = routes
        self.connections: dict[Any, bool] = {}  # oldest first: whether it has sent its request
        super().__init__((address.host, address.port), _Handler)

    def process_request(self, request: Any, client_address: Any) -> None:
        """At the limit, first closes one of the older connections, preferring one that has sent no request yet."""
        if len(known := self.connections.copy()) >= _MOST_CONNECTIONS:
            older = list(known)[: _MOST_CONNECTIONS // 2]
            slowest = min(older, key=known.__getitem__)
            self.connections.pop(slowest, None)
            with suppress(OSError):
                slowest.shutdown(socket.SHUT_RDWR)
        self.connections[request] = False
        super().process_request(request, client_address)
        time.sleep(_SECONDS_BETWEEN_CONNECTIONS)

    def close_request(self, request: Any) -> None:
        self.connections.pop(request, None)
        super().close_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a client that went away is not news
            log.exception("answering an HTTP request failed unexpectedly")


def serve(address: Address, routes: Routes) -> None:
    """Returns at once; the server runs on threads of its own."""
    try:
        server = _Server(address, routes)
    except OSError as error:
        raise Unavailable(f"cannot listen on {address} (http.listen): {error.strerror}") from None
    threading.Thread(target=server.serve_forever, args=(60,), name="http", daemon=True).start()
