"""Sets a broker's quotas for client ids. The Python client has no AlterClientQuotas request, so it is made by hand."""

import socket
import struct
import time
from contextlib import contextmanager

_ALTER_CLIENT_QUOTAS = 49
_APPLIED_AFTER = 0.5  # the controller answers before the brokers have heard of the change


@contextmanager
def quota(bootstrap, client_ids, kind, rate):
    """Limits each of the client ids, and no other. `kind` is `consumer_byte_rate` or `producer_byte_rate`."""
    _alter(bootstrap, client_ids, kind, rate, remove=False)
    try:
        time.sleep(_APPLIED_AFTER)
        yield
    finally:
        _alter(bootstrap, client_ids, kind, rate, remove=True)


def _text(text):
    return struct.pack(">h", len(text.encode())) + text.encode()


def _alter(bootstrap, client_ids, kind, rate, remove):
    one = (1).to_bytes(4)
    entities = [one + _text("client-id") + _text(client_id) for client_id in client_ids]
    change = one + _text(kind) + struct.pack(">d?", rate, remove)
    header = struct.pack(">hhih", _ALTER_CLIENT_QUOTAS, 0, 1, -1)  # version 0, with no client id
    request = header + len(entities).to_bytes(4) + b"".join(entity + change for entity in entities) + b"\0"
    host, _, port = bootstrap.split(",")[0].rpartition(":")
    with socket.create_connection((host, int(port)), 60) as connection, connection.makefile("rb") as answers:
        connection.sendall(len(request).to_bytes(4) + request)
        answer = answers.read(int.from_bytes(answers.read(4)))
    for entity in entities:
        # Before each entity stand its error code and its message, which is null or empty if there is no error.
        assert bytes(2) + b"\xff\xff" + entity in answer or bytes(4) + entity in answer, f"refused: {answer}"
