"""Algorithm R in Quix Streams: `python quix.py BOOTSTRAP TOPIC RECORDS`."""

import itertools
import random
import sys
import tempfile
import uuid

from quixstreams import Application

SIZE = 1000


def main(bootstrap, topic, records):
    sample, counter = [], itertools.count()

    def offer(value):
        seen = next(counter)
        if seen < SIZE:
            sample.append(value)
        elif (slot := random.randrange(seen + 1)) < SIZE:
            sample[slot] = value

    with tempfile.TemporaryDirectory() as state:
        app = Application(
            bootstrap, consumer_group=f"quix-{uuid.uuid4()}", auto_offset_reset="earliest", state_dir=state
        )
        app.dataframe(app.topic(topic, value_deserializer="bytes")).update(offer)
        app.run(count=int(records), collect=False)
    assert next(counter) >= int(records) and len(sample) == SIZE


if __name__ == "__main__":
    main(*sys.argv[1:])
