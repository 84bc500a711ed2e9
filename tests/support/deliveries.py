"""Snapshots of the sampler t/s, as a Publisher hands them to an output."""

from reservoird.common.errors import Unavailable
from reservoird.engine import stored
from reservoird.engine.snapshot import Window
from reservoird.engine.snapshot_builder import SnapshotBuilder
from reservoird.outputs.base import Delivery
from tests.support.engine import MIDNIGHT, MINUTE, NOW, SECOND, Engine, stamped


def window(start, complete=True, records=3, size=2, width=1):
    engine = Engine({"type": "uniform", "size": size, "window": f"{width}m"})
    engine.feed(stamped(MIDNIGHT + start * MINUTE + n * SECOND for n in range(records))).commit()
    builder = SnapshotBuilder(engine.store, engine.spec, stored.read_checkpoints(engine.store, engine.spec, [0]))
    span = Window(MIDNIGHT + start * MINUTE, MIDNIGHT + (start + width) * MINUTE, complete)
    return Delivery(builder.snapshot(span, NOW))


def without_window(records, size=2, at=None):
    """Its id is later the more records it has seen, unless `at` gives the second."""
    engine = Engine({"type": "uniform", "size": size})
    engine.feed(stamped(MIDNIGHT + n * SECOND for n in range(records))).commit()
    builder = SnapshotBuilder(engine.store, engine.spec, stored.read_checkpoints(engine.store, engine.spec, [0]))
    return Delivery(builder.snapshot(None, NOW + (at or records) * SECOND))


def ids(*deliveries):
    return [delivery.snapshot.id for delivery in deliveries]


def refuse():
    raise Unavailable("not the publisher")
