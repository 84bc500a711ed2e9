"""A proxy for the real registry that adds what Apicurio lacks: logins, TLS, outages, GUIDs and compiled schemas."""

import http.client
import json
import threading
import uuid
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit


class RegistryProxy:
    """Use it in a `with`. A schema's GUID is its id, as a 128-bit number."""

    def __init__(self, registry, authorization=None, tls=None):
        """`authorization` is the header that it demands, and `tls` a server's SSLContext."""
        self.outage = None  # or a status and a body to answer with; the status 0 hangs up
        self.compiled = {}  # by a schema's text, what `format=serialized` gives in its place
        self.requests = []
        self._behind, self._authorization = urlsplit(registry), authorization
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.front = self
        self._server.handle_error = lambda *_: None  # such as a client that does not trust us
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True, do_handshake_on_connect=False)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def answer(self, method, path, headers, body):
        self.requests.append(path)
        if self.outage:
            return self.outage
        if self._authorization not in (None, headers["Authorization"]):
            return 401, b'{"error_code": 401, "message": "Unauthorized"}'
        path, _, query = path.partition("?")
        if path.startswith("/schemas/guids/"):
            path = f"/schemas/ids/{min(uuid.UUID(path.rpartition('/')[2]).int, 2**31 - 1)}"
        with closing(http.client.HTTPConnection(self._behind.netloc, timeout=60)) as behind:
            behind.request(method, f"{self._behind.path}{path}?{query}", body, {"Content-Type": "application/json"})
            response = behind.getresponse()
            found = json.loads(response.read() or "{}")
        if isinstance(found, dict) and "id" in found:
            found["guid"] = str(uuid.UUID(int=found["id"]))
        if "format=serialized" in query and "schema" in found:
            found["schema"] = self.compiled.get(found["schema"], found["schema"])
        return response.status, json.dumps(found).encode()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        asked = self.rfile.read(int(self.headers["Content-Length"] or 0))
        status, body = self.server.front.answer(self.command, self.path, self.headers, asked or None)
        if status:
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    do_POST = do_GET

    def log_message(self, *_):
        pass
