"""A Produce request made by hand, for a header name that the Python client cannot write and other clients can."""

import socket
import struct
import time


def _crc32c(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x82F63B78 * (crc & 1)
    return crc ^ 0xFFFFFFFF


def _short(data):
    """With its length as a zigzag varint of one byte."""
    assert len(data) < 64
    return bytes([2 * len(data)]) + data


def produce_with_header(bootstrap, topic, value, header_name):
    """One record, to partition 0 of a topic on a single broker."""
    no_key, one_header, now = b"\1", b"\2", int(time.time() * 1000)
    record = _short(bytes(3) + no_key + _short(value) + one_header + _short(header_name) + _short(b"x"))
    checked = struct.pack(">hiqqqhii", 0, 0, now, now, -1, -1, -1, 1) + record
    batch = struct.pack(">qiibI", 0, 9 + len(checked), -1, 2, _crc32c(checked)) + checked
    name = struct.pack(">h", len(topic)) + topic.encode()
    header = struct.pack(">hhih", 0, 3, 1, -1)  # Produce, version 3, with no client id
    request = header + struct.pack(">hhii", -1, -1, 30_000, 1) + name + struct.pack(">iii", 1, 0, len(batch)) + batch
    host, _, port = bootstrap.rpartition(":")
    with socket.create_connection((host, int(port)), 60) as connection, connection.makefile("rb") as answers:
        connection.sendall(struct.pack(">i", len(request)) + request)
        answer = answers.read(int.from_bytes(answers.read(4)))
    (error,) = struct.unpack_from(">h", answer, 16 + len(name))
    assert not error, f"the broker answers with error {error}"
