"""Counts each window's records in the source log, without any of reservoird's code.

A calm run drops the same good records as the replicas if the fault lies in the records' times, so comparing with
it is not enough. This holds for a sampler without `where`, on a topic where no record is late.
"""

from bisect import bisect_left

from tests.chaos.manifests import is_closed, span
from tests.chaos.traffic import FAST_CLOCK


class Counts:
    def __init__(self, log):
        messages = [message for partition in log for message in partition]
        self._all = sorted(message.timestamp()[1] for message in messages)
        self._right = sorted(message.timestamp()[1] for message in messages if message.key() != FAST_CLOCK)

    def differences(self, manifests, with_open_windows):
        """Of all the windows that one sampler has in one output. Each record must be in one, or in one per slide."""
        covered = 0  # the end of the window before
        for manifest in sorted(manifests, key=lambda manifest: span(manifest)[::-1]):
            start, end = span(manifest)
            if missed := _between(self._right, covered, start):
                yield f"{missed} records before {manifest['id']} are in no window"
            is_cut = start < covered and not _slides(manifest)  # by a reload to other windows
            if is_closed(manifest) and bool(manifest["window"].get("partial")) != is_cut:
                yield f"{manifest['id']} is {'not ' if is_cut else ''}marked partial"
            first = covered if is_cut else start
            least, most = _between(self._right, first, end), _between(self._all, first, end)
            if end <= covered:
                yield f"{manifest['id']} repeats a time that another window has"
            elif not least <= manifest["seen"] <= most:
                yield f"{manifest['id']} saw {manifest['seen']} records, where the log has {least} with a right time"
            covered = end
        if with_open_windows and (missed := len(self._right) - bisect_left(self._right, covered)):
            yield f"the last {missed} records are in no window"


def _slides(manifest):
    settings = manifest["settings"]
    return settings.get("slide") not in (None, settings["window"])


def _between(times, start, end):
    return max(0, bisect_left(times, end) - bisect_left(times, start))
