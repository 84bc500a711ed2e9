"""A publisher over an `Engine`, with an output that only notes what it is given."""

from reservoird.common.problems import Problems
from reservoird.engine.status import OutputStatus, Timings
from reservoird.engine.stored import PublishProgress
from reservoird.outputs.base import Output
from reservoird.outputs.output_thread import OutputThread
from reservoird.outputs.publisher import Publisher, SnapshotsDue
from reservoird.outputs.window_closer import TopicCheck
from tests.support.waiting import wait_until


def run_steps(steps, check):
    """Runs what `Publisher.publish` returns to its end, and answers each topic check with `check`."""
    try:
        next(steps)
        while True:
            steps.send(check)
    except StopIteration as end:
        return end.value


class NotingOutput(Output):
    can_replace_windows = detects_repeats = True

    def __init__(self):
        self.snapshots = []

    def write(self, delivery):
        self.snapshots.append(delivery.snapshot)
        return 0

    def last_closed(self, history):
        return None

    def try_out(self, samplers):
        pass


class Publishing:
    def __init__(self, engine):
        self.engine, self.output = engine, NotingOutput()
        self.output_thread = OutputThread("out", self.output, Problems(), Timings())
        engine.processor.status.outputs["out"] = OutputStatus()
        progress = PublishProgress(fingerprint=engine.spec.fingerprint, log_id=engine.spec.log_id, starts={})
        self.publisher = Publisher(engine.processor, progress, engine.store, {"out": self.output_thread}, None)

    def publish(self, tick=SnapshotsDue.REGULAR, check=TopicCheck.CONFIRMED, ends=None):
        """Commits, and returns what then reaches the output. `is_done` says whether it need not be tried again."""
        self.engine.commit()
        self.output.snapshots, publisher = [], self.publisher

        def publish(tick):
            return run_steps(publisher.publish(len(self.engine.partitions), ends or {}, tick), check)

        def is_idle():
            if publisher.has_backlog:
                publish(SnapshotsDue.NONE)
            publisher.collect()
            return publisher.is_idle

        self.is_done = publish(tick)
        if self.is_done:
            wait_until(is_idle, "the output", interval=0.001)
        return self.output.snapshots
