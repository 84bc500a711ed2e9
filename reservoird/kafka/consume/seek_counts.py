"""What seeking has cost, and how far away the brokers are, from librdkafka's statistics."""

from dataclasses import dataclass, field

import msgspec

from reservoird.kafka.consume.fetch_sizing import Traffic


@dataclass
class SeekCounts:
    """How much work a SeekConsumer has done."""

    answered: int = 0  # offsets whose record, or lack of one, is known
    seeks: int = 0
    traffic: Traffic = field(default_factory=Traffic)
    seconds: float = 0.0  # with a fetch under way, by the clock
    throttled: float = 0.0  # seconds for which a quota made a connection wait, summed over the connections

    def plus(self, more: "SeekCounts") -> "SeekCounts":
        return SeekCounts(
            self.answered + more.answered,
            self.seeks + more.seeks,
            self.traffic.plus(more.traffic),
            self.seconds + more.seconds,
            self.throttled + more.throttled,
        )

    def since(self, earlier: "SeekCounts") -> "SeekCounts":
        return SeekCounts(
            self.answered - earlier.answered,
            self.seeks - earlier.seeks,
            self.traffic.since(earlier.traffic),
            self.seconds - earlier.seconds,
            self.throttled - earlier.throttled,
        )


class _Window(msgspec.Struct):
    """The values since the last report."""

    min: int = 0
    sum: int = 0
    cnt: int = 0


class _Broker(msgspec.Struct):
    rtt: _Window  # microseconds
    throttle: _Window  # milliseconds


class Statistics(msgspec.Struct):
    """One report of one client. The field names are librdkafka's."""

    rx_bytes: int = 0
    rxmsgs: int = 0
    rxmsg_bytes: int = 0
    brokers: dict[str, _Broker] = {}

    @property
    def traffic(self) -> Traffic:
        """Since the client was opened."""
        return Traffic(self.rx_bytes, self.rxmsgs, self.rxmsg_bytes)

    @property
    def round_trip(self) -> float | None:
        """The seconds that the quickest request since the last report took."""
        return min((broker.rtt.min / 1e6 for broker in self.brokers.values() if broker.rtt.cnt), default=None)

    @property
    def throttled(self) -> float:
        """The seconds that the brokers have told the client to wait since the last report."""
        return sum(broker.throttle.sum for broker in self.brokers.values()) / 1000


read_statistics = msgspec.json.Decoder(Statistics).decode
