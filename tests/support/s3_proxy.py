"""Stands before a real S3 server, to make faults that it does not have."""

import contextlib
import http.client
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


def error(status, code, message=""):
    return status, {}, f"<Error><Code>{code}</Code><Message>{message}</Message></Error>".encode()


@contextlib.contextmanager
def faulty_store(endpoint, answer):
    """Yields an endpoint. `answer(request, forward)` returns a status, headers and a body, as `forward()` does.

    If it returns None, the connection is closed without an answer.
    """

    class Handler(BaseHTTPRequestHandler):
        def serve(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))

            def forward():
                with contextlib.closing(http.client.HTTPConnection(endpoint.removeprefix("http://"))) as store:
                    store.request(self.command, self.path, body or None, dict(self.headers))
                    response = store.getresponse()
                    return response.status, dict(response.getheaders()), response.read()

            if not (answered := answer(self, forward)):
                return
            status, headers, content = answered
            self.send_response_only(status)
            for name, value in ({"Content-Length": len(content)} | headers).items():
                if name.lower() != "transfer-encoding":
                    self.send_header(name, value)
            self.send_header("Connection", "close")
            self.end_headers()
            self.wfile.write(b"" if self.command == "HEAD" else content)

        do_GET = do_HEAD = do_PUT = do_DELETE = serve

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
