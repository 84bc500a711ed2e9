"""The soak's traffic, and the daemons that sample it."""

import contextlib
import itertools
import json
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from tests.support.cli import Daemon
from tests.support.kafka import Record
from tests.support.workspace import entry, uniform

PARTITIONS = 6  # most of all there are, so that no replica is dealt none of them
WINDOW_SECONDS = 5
KEEP = 4
WINDOWED = {"window": f"{WINDOW_SECONDS}s", "grace": "1s"}
GROUPED = {"per": "value.shop", "max_groups": 12}
MEASURED = {"measures": {"orders": "count", "p90": "p90(value.amount)", "large": "share(value.amount>=900)"}}
SAMPLERS = {
    "all": uniform(200, **MEASURED),
    "shops": uniform(5, **GROUPED),
    "recent": {"type": "time_decay", "size": 100, "half_life": "10s"},
    "users": {"type": "by_key", "size": 30, "records_per_key": 3},
    "tumbling": uniform(5, **GROUPED, **WINDOWED, **MEASURED),
    "sequential": {"type": "proportional", "size": 3, "weight": "value.amount", **GROUPED, **WINDOWED},
    "sliding": {
        "type": "weighted",
        "size": 20,
        "weight": "value.amount",
        "window": "15s",
        "slide": "5s",
        "grace": "1s",
    },
    "visitors": {"type": "distinct", "field": "key", "capacity": 5000, **WINDOWED},
}


def orders(rate, stop):
    """Shops and users come and go, so whatever is kept for each one ever seen will show as growth."""
    chance, began = random.Random(0), time.monotonic()
    for number in itertools.count():
        if number % 20 == 0 and stop.wait(began + number / rate - time.monotonic()):
            return
        shop, user = number // 20 + chance.randrange(20), number // 3 + chance.randrange(500)
        value = {"shop": f"shop-{shop:08}", "amount": chance.randrange(100, 1000), "note": chance.randbytes(50).hex()}
        yield Record(json.dumps(value).encode(), b"user-%09d" % user)


@contextlib.contextmanager
def traffic(kafka, rates):
    stop = threading.Event()
    with ThreadPoolExecutor(len(rates)) as pool:
        producers = [pool.submit(kafka.produce, topic, orders(rate, stop)) for topic, rate in rates.items()]
        try:
            yield
        finally:
            stop.set()
        for producer in producers:
            producer.result()


def start(workspace, bucket, scanned, sought, **settings):
    outputs = workspace.both_outputs(topic=f"{workspace.group}-samples")
    outputs["disk"]["keep"] = KEEP
    outputs["lake"] = bucket.output(format="parquet", typed=True, keep=KEEP)
    topics = entry(scanned, SAMPLERS, every="5s"), entry(sought, every="5s", read="seek")
    return Daemon(workspace.configure(*topics, outputs=outputs, **settings))
