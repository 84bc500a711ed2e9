"""Notes where each `latest` points, as a reader who keeps looking would see it."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

from tests.chaos.workload import samplers

_EVERY = 0.2


class Watcher:
    def __init__(self, samples, topics):
        self.history = {(topic.name, name): [] for topic, name, _ in samplers(topics)}  # manifests
        self._samples = samples
        self._stopping = threading.Event()
        watcher = ThreadPoolExecutor(1)
        self._watching = watcher.submit(self._watch)
        watcher.shutdown(wait=False)

    def stop(self):
        self._stopping.set()
        self._watching.result()

    def _watch(self):
        paths = {key: self._samples.joinpath(*key, "latest", "manifest.json") for key in self.history}
        last = {}
        while not self._stopping.wait(_EVERY):
            for key, path in paths.items():
                try:
                    content = path.read_bytes()
                except FileNotFoundError:  # there is none yet, or a window was replaced under us
                    continue
                if content != last.get(key):
                    last[key] = content
                    self.history[key].append(json.loads(content))
