"""A proxy in front of real brokers that changes what they say of their cluster, or delays and withholds replies."""

import contextlib
import io
import queue
import socket
import struct
import threading
import time

from confluent_kafka.admin import AdminClient

from tests.support.kafka import QUIET
from tests.support.ports import free_port

UNKNOWN_TOPIC, LEADER_NOT_AVAILABLE, TOPIC_AUTHORIZATION_FAILED = 3, 5, 29

_PRODUCE, _FETCH, _METADATA, _FIND_COORDINATOR, _DESCRIBE_CLUSTER = 0, 1, 3, 10, 60
_TAIL = 256  # a Produce or Fetch reply may end with the address of a new leader


class MetadataProxy:
    """Use it in a `with`, and give clients its `bootstrap`. Set the switches below at any time, or as keywords.

    It serves PLAINTEXT brokers on loopback, which must all be running when it starts.
    """

    def __init__(self, bootstrap, **switches):
        self.no_controller = False
        self.zero_topic_ids = False
        self.cluster_id = None  # or the one to claim; "" claims none
        self.hidden = set()  # topics that the brokers seem not to know
        self.topic_errors = {}  # by topic, an error code to give in place of its partitions
        self.hold_fetches = False  # Fetch replies wait until it is unset, while other replies pass
        self.round_trip = 0.0  # seconds added to each reply
        self.metadata_replies = 0  # how many have been passed on, for tests to wait on
        self.reply_bytes = 0  # on all connections
        self.fetching = set()  # the open connections that have sent a Fetch
        self.most_fetching = 0  # how many there have been at once
        self.fetch_waits = set()  # the milliseconds that Fetch requests let the broker wait
        self.fetch_limit = None  # with that many, another connection is closed at its first Fetch
        self._refusing = False
        self._behind = bootstrap
        self._switches = switches
        self._ports = {}  # from a broker's host and port to the port in front of it
        self._listeners, self._sockets, self._lock = [], set(), threading.Lock()

    def __enter__(self):
        admin = AdminClient({"bootstrap.servers": self._behind, **QUIET})
        for broker in admin.list_topics(timeout=60).brokers.values():
            port = self._ports[broker.host, broker.port] = free_port()
            self._listeners.append(listener := socket.create_server(("127.0.0.1", port)))
            _spawn(self._accept, listener, (broker.host, broker.port))
        self.bootstrap = ",".join(f"127.0.0.1:{port}" for port in self._ports.values())
        for name, value in self._switches.items():
            assert hasattr(self, name), f"no switch {name}"
            setattr(self, name, value)
        return self

    def __exit__(self, *_):
        self.refusing = True
        _hang_up(*self._listeners)

    @property
    def refusing(self):
        """While it is set, every connection is closed at once, and so are those that were open."""
        return self._refusing

    @refusing.setter
    def refusing(self, refusing):
        with self._lock:
            self._refusing = refusing
            if refusing:
                _hang_up(*self._sockets)

    def _accept(self, listener, broker):
        with contextlib.suppress(OSError):
            while True:
                _spawn(self._serve, listener.accept()[0], broker)

    def _serve(self, client, address):
        with client, contextlib.suppress(OSError), socket.create_connection(address) as broker:
            with self._lock:
                if self._refusing:
                    return
                self._sockets |= {client, broker}
            asked, replies = {}, queue.SimpleQueue()
            try:
                for each in (client, broker):
                    each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                _spawn(self._receive, broker, asked, replies)
                _spawn(self._deliver, client, replies)
                while frame := _read_frame(client):
                    if int.from_bytes(frame[4:6]) == _FETCH and not self._may_fetch(client, frame):
                        break
                    asked[bytes(frame[8:12])] = frame[4:512]  # by correlation id
                    broker.sendall(frame)
            finally:
                with self._lock:
                    self._sockets -= {client, broker}
                    self.fetching.discard(client)
                _hang_up(client, broker)

    def _may_fetch(self, client, frame):
        with self._lock:
            self.fetch_waits.add(_max_wait(frame[4:512]))
            if len(self.fetching) != self.fetch_limit:
                self.fetching.add(client)
            self.most_fetching = max(self.most_fetching, len(self.fetching))
            return client in self.fetching

    def _receive(self, broker, asked, replies):
        try:
            while frame := _read_frame(broker):
                request = asked.pop(bytes(frame[4:8]))
                key, version = struct.unpack_from(">hh", request)
                if key == _METADATA:
                    frame = self._rewrite_metadata(frame, version, _asks_for_all_topics(request, version))
                    self.metadata_replies += 1
                if key in (_METADATA, _FIND_COORDINATOR, _DESCRIBE_CLUSTER):
                    frame = self._rewrite_ports(frame)
                elif key in (_PRODUCE, _FETCH):
                    frame[-_TAIL:] = self._rewrite_ports(frame[-_TAIL:])
                with self._lock:
                    self.reply_bytes += len(frame)
                replies.put((time.monotonic() + self.round_trip, key, frame))
        finally:
            replies.put((0, None, None))

    def _deliver(self, client, replies):
        held = []
        with contextlib.suppress(OSError):
            while True:
                with contextlib.suppress(queue.Empty):
                    due_at, key, frame = replies.get(timeout=0.05 if held else None)
                    if frame is None:
                        break
                    if (wait := due_at - time.monotonic()) > 0:
                        time.sleep(wait)
                    if key == _FETCH:
                        held.append(frame)
                    else:
                        client.sendall(frame)
                while held and not self.hold_fetches:
                    client.sendall(held.pop(0))
        with contextlib.suppress(OSError):
            client.shutdown(socket.SHUT_RDWR)

    def _rewrite_ports(self, data):
        """In every version of every reply, a port follows its host directly."""
        for (host, port), ours in self._ports.items():
            data = data.replace(host.encode() + port.to_bytes(4), host.encode() + ours.to_bytes(4))
        return data

    def _rewrite_metadata(self, frame, version, lists_all):
        assert version >= 4, "a client too old for this proxy"
        wire = _ProtocolReader(frame[4:], flexible=version >= 9)
        body = wire.read(4) + wire.tags() + wire.read(4)  # the correlation id and the throttle time
        body += wire.length(brokers := wire.count())
        for _ in range(brokers):
            body += wire.read(4) + wire.text() + wire.read(4) + wire.text() + wire.tags()
        cluster_id, controller = wire.text(), wire.read(4)
        if (claimed := self.cluster_id) is not None:
            cluster_id = wire.length(len(claimed), 2) + claimed.encode()
        body += cluster_id + (b"\xff" * 4 if self.no_controller else controller)
        topics = [self._rewrite_topic(wire, version, lists_all) for _ in range(wire.count())]
        body += wire.length(sum(map(bool, topics))) + b"".join(topics) + wire.read()
        return len(body).to_bytes(4) + body

    def _rewrite_topic(self, wire, version, lists_all):
        error, name = wire.read(2), wire.read(max(0, wire.count(2)))
        topic_id, is_internal = wire.read(16 if version >= 10 else 0), wire.read(1)
        partitions = wire.length(count := wire.count())
        for _ in range(count):
            partitions += wire.read(14 if version >= 7 else 10)
            for _ in range(3 if version >= 5 else 2):  # the replicas: all, in sync and offline
                partitions += wire.length(replicas := wire.count()) + wire.read(4 * replicas)
            partitions += wire.tags()
        rest = wire.read(4 if version >= 8 else 0) + wire.tags()
        code = UNKNOWN_TOPIC if name.decode() in self.hidden else self.topic_errors.get(name.decode())
        if lists_all and code in (UNKNOWN_TOPIC, TOPIC_AUTHORIZATION_FAILED):
            return b""  # as a broker does
        if code:
            error, partitions = code.to_bytes(2, signed=True), wire.length(0)
        if code or self.zero_topic_ids:
            topic_id = bytes(len(topic_id))
        return error + wire.length(len(name), 2) + name + topic_id + is_internal + partitions + rest


class _ProtocolReader(io.BytesIO):
    """Reads Kafka's encoding. Its flexible versions have varints for lengths, and tagged fields."""

    def __init__(self, data, flexible):
        super().__init__(data)
        self._flexible = flexible

    def count(self, width=4):
        """Reads a length, which is -1 for null."""
        return self._varint() - 1 if self._flexible else int.from_bytes(self.read(width), signed=True)

    def length(self, count, width=4):
        """Encodes a length."""
        return _varint(count + 1) if self._flexible else count.to_bytes(width, signed=True)

    def text(self):
        """Reads a string, and returns it still encoded."""
        size = self.count(2)
        return self.length(size, 2) + self.read(max(0, size))

    def tags(self):
        """Reads the tagged fields, and returns them still encoded."""
        start = self.tell()
        for _ in range(self._varint() if self._flexible else 0):
            self._varint()
            self.read(self._varint())
        size = self.tell() - start
        self.seek(start)
        return self.read(size)

    def _varint(self):
        number = shift = 0
        while (byte := self.read(1)[0]) & 0x80:
            number, shift = number | (byte & 0x7F) << shift, shift + 7
        return number | byte << shift


def _varint(number):
    return bytes([number]) if number < 0x80 else bytes([number & 0x7F | 0x80]) + _varint(number >> 7)


def _asks_for_all_topics(request, version):
    (client_id,) = struct.unpack_from(">h", request, 8)
    wire = _ProtocolReader(request[10 + max(0, client_id) :], flexible=version >= 9)
    wire.tags()
    return wire.count() < 0


def _max_wait(fetch):
    version, client_id = struct.unpack_from(">2xh4xh", fetch)
    wire = _ProtocolReader(fetch[10 + max(0, client_id) :], flexible=version >= 12)
    wire.tags()
    wire.read(4 if version < 15 else 0)  # the replica's id
    return int.from_bytes(wire.read(4))


def _read_frame(source):
    """With its length in front, or None once the connection has ended."""
    with contextlib.suppress(OSError):
        if len(size := source.recv(4, socket.MSG_WAITALL)) < 4:
            return None
        frame = bytearray(4 + int.from_bytes(size))
        frame[:4], filled = size, 4
        with memoryview(frame) as view:
            while filled < len(frame) and (got := source.recv_into(view[filled:], 0, socket.MSG_WAITALL)):
                filled += got
        return frame if filled == len(frame) else None
    return None


def _hang_up(*sockets):
    for each in sockets:
        with contextlib.suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
        each.close()


def _spawn(function, *arguments):
    threading.Thread(target=function, args=arguments, daemon=True).start()
