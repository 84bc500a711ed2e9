"""Keeps looking at the bucket, as a reader would, and shows each look to a BucketHistory."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from obstore.exceptions import BaseError

from tests.chaos.bucket_history import BucketHistory, is_published
from tests.chaos.workload import samplers

_LEAST_REST = 1.0
_MOST_REST = 10.0
_REST_PER_LOOK = 5  # listing a full bucket is slow, and the replicas need the server too


class BucketWatcher:
    """`bucket` is a Prefix."""

    def __init__(self, bucket, topics):
        tumbling = [(t.name, name) for t, name, each in samplers(topics) if "window" in each and "slide" not in each]
        self._history = BucketHistory(tumbling)
        self._changing = [(topic.name, name) for topic, name, _ in samplers(topics) if topic.changes(name)]
        self._bucket = bucket
        self._known = {}  # by key, what the listing said of the object, and its content
        self._stopping = threading.Event()
        watcher = ThreadPoolExecutor(1)
        self._watching = watcher.submit(self._watch)
        watcher.shutdown(wait=False)

    def stop(self):
        self._stopping.set()
        self._watching.result()

    def finish(self):
        """Call it when the replicas have ended. Returns the BucketHistory, with its verdict."""
        self.stop()
        self._known.clear()  # so that the last look does not rely on the listing to show a change
        self._look()
        self._history.finish(self._changing)
        return self._history

    def _watch(self):
        rest = _LEAST_REST
        while not self._stopping.wait(rest):
            began = time.monotonic()
            with suppress(BaseError):  # the store is down
                self._look()
            rest = min(max(_REST_PER_LOOK * (time.monotonic() - began), _LEAST_REST), _MOST_REST)

    def _look(self):
        """An object is gone only if a read says so. S3Proxy's listing can leave out a folder that is changing."""
        listing = {each["path"]: each for each in self._bucket.store.list().collect() if is_published(each["path"])}
        for key in listing.keys() | self._known.keys():
            if key not in listing or self._known.get(key, (None,))[0] != listing[key]:
                try:
                    self._known[key] = listing.get(key), self._bucket.read(key)
                except FileNotFoundError:
                    self._known.pop(key, None)
        self._history.observe({key: content for key, (_, content) in self._known.items()})
