"""What a calm run would have published, had it stopped at given offsets."""

import math
from bisect import bisect_left

from reservoird.engine.sampler_spec import SamplerSpec
from tests.support.engine import Engine


class Replay(Engine):
    """One sampler of the engine, without Kafka. `log` has each partition's messages."""

    def __init__(self, topic, name, sampler, log):
        super().__init__(sampler, len(log))
        self.spec = SamplerSpec(topic, name, self.spec.settings, self.spec.seed, self.spec.codec)
        self._log = log
        self._rewind()

    def _rewind(self):
        self.store.data.clear()
        self.restart()
        self._fed = [0] * len(self._log)

    def up_to(self, ends):
        """For a sampler without a window. It is quick while the ends only rise."""
        self._feed_up_to(ends)
        return self.snapshot()

    def windows(self):
        """Every window of the whole log, as if closed."""
        self._feed_up_to(dict.fromkeys(self.partitions, math.inf))
        return self.snapshots()

    def _feed_up_to(self, ends):
        counts = [
            bisect_left(messages, ends.get(partition, 0), key=lambda message: message.offset())
            for partition, messages in enumerate(self._log)
        ]
        if any(count < fed for count, fed in zip(counts, self._fed, strict=True)):
            self._rewind()
        for partition, (fed, count) in enumerate(zip(self._fed, counts, strict=True)):
            if count > fed:
                self.feed(self._log[partition][fed:count], partition)
        self._fed = counts
