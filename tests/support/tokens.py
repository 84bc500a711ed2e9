"""Local fakes of the services that issue and check tokens: an OIDC provider, and MSK's IAM authentication."""

import asyncio
import base64
import contextlib
import json
import struct
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

_SASL_AUTHENTICATE = 36


def unsigned_token(user):
    now = int(time.time())
    parts = ({"alg": "none"}, {"sub": user, "iat": now - 60, "exp": now + 3600})
    return "".join(base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") + "." for part in parts)


@contextlib.contextmanager
def token_endpoint(client_id, secret, token):
    """Yields the URL."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            known = (
                self.headers["Authorization"] == "Basic " + base64.b64encode(f"{client_id}:{secret}".encode()).decode()
            )
            body = json.dumps({"access_token": token} if known else {"error": "invalid_client"}).encode()
            self.send_response(200 if known else 401)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/token"
        finally:
            server.shutdown()


@contextlib.contextmanager
def token_exchange(listen_port, target_port, tls, exchange):
    """A TLS proxy that gives the broker `exchange(token)` for each OAUTHBEARER token, since it cannot check AWS's."""

    def rewrite(request):
        key, _version, _correlation, client_id = struct.unpack_from(">hhih", request)
        if key != _SASL_AUTHENTICATE or b"auth=Bearer " not in request:
            return request
        token = request.partition(b"auth=Bearer ")[2].partition(b"\x01")[0].decode()
        return request[: 10 + client_id] + _sized(f"n,,\x01auth=Bearer {exchange(token)}\x01\x01".encode())

    async def requests(reader, writer):
        with contextlib.closing(writer):
            while True:
                writer.write(_sized(rewrite(await reader.readexactly(int.from_bytes(await reader.readexactly(4))))))

    async def responses(reader, writer):
        with contextlib.closing(writer):
            while data := await reader.read(1 << 20):
                writer.write(data)

    async def connect(reader, writer):
        with contextlib.suppress(asyncio.CancelledError):
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", target_port)
            await asyncio.gather(requests(reader, far_writer), responses(far_reader, writer), return_exceptions=True)

    with _serving(connect, listen_port, tls):
        yield


def _sized(data):
    return len(data).to_bytes(4) + data


@contextlib.contextmanager
def _serving(connect, port, tls=None):
    """Runs `connect(reader, writer)` for each connection to a loopback port, on a thread of its own."""

    async def serve():
        async with await asyncio.start_server(connect, "127.0.0.1", port, ssl=tls):
            listening.set()
            await asyncio.to_thread(stopping.wait)

    listening, stopping = threading.Event(), threading.Event()
    threading.Thread(target=asyncio.run, args=(serve(),), daemon=True).start()
    assert listening.wait(10), f"the proxy could not listen on {port}"
    try:
        yield
    finally:
        stopping.set()
