"""Chooses between seek and scan for one topic, from what reading it has cost so far."""

from dataclasses import dataclass, field
from typing import NamedTuple

from reservoird.kafka.consume.seek_counts import SeekCounts
from reservoird.reading.link_meter import LinkMeter
from reservoird.reading.read_time import Layout, Link, offsets_per_batch, one_seek_seconds, scan_seconds, seek_seconds

_SMALL_OFFSETS, _SMALL_BYTES = 200_000, 50_000_000
_FORCED_ALLOWANCE = 100_000_000
_ENOUGH_ANSWERS = 8
_CHANGE_SECONDS, _CHANGE_ROUND_TRIPS = 0.1, 10  # to open a consumer and get its first records
_PASS_ROUND_TRIPS = 6  # in which a pass has few seeks under way: its pilot, its first and its last
_EXACT_COUNT_SECONDS = 2.0  # a small topic stays with the scan, which counts exactly, unless seek saves this much
_SEEK_MARGIN = 1.1  # seek moves fewer bytes, so it wins a close race
_EVERY_BATCH = 3  # with this many offsets to try in each batch, seek would fetch the whole topic
_RETURN_MARGIN = 1.2
_TRIAL_BYTES, _TRIAL_SHARE = 8_000_000, 0.3  # what a scan fetches to show its speed, and the most time to risk on that


class Backlog(NamedTuple):
    """What is left to read of a topic."""

    span: int  # offsets
    to_try: float  # how many of them a seek has yet to fetch
    seeks_at_once: float
    scanned_at_once: float  # the partitions that a scan would fetch together, those of other topics included
    is_alone: bool = True  # no other topic shares the cost of starting a scan


@dataclass
class SeekCosts:
    """What reading has shown of one topic. SeekPass and ReadChooser ask it whether to change."""

    forced: bool  # `read: seek`
    has_sought: bool  # so `seen` is an estimate already
    covered: int = 0  # offsets, in finished passes
    spent: SeekCounts = field(default_factory=SeekCounts)  # in passes that were finished or given up
    tried: int = 0  # in finished rounds, which unlike an unfinished one are spread evenly over the log
    present: int = 0
    largest_record: int = 0
    slow_seek_seconds: float = 0.0  # by the clock, for each offset, if a pass was given up for being that slow
    scanned_offsets: int = 0
    scanned_records: int = 0
    scanned_bytes: int = 0
    returns: int = 0  # how often a scan has given way to seek

    def note_scanned(self, offsets: int, records: int, size: int) -> None:
        self.scanned_offsets += offsets
        self.scanned_records += records
        self.scanned_bytes += size

    def is_small(self, span: int) -> bool:
        """Whether to begin with a scan and no trial of seek. A scan counts exactly, and serves all topics at once."""
        return span <= _SMALL_OFFSETS and not (self.forced or self.has_sought or self.returns)

    def scan_bytes(self, span: int) -> float:
        """About how many bytes that many offsets hold, after decompression. It is 0 until some were scanned."""
        return span * self.scanned_bytes / max(1, self.scanned_offsets)

    def reason_to_scan(self, backlog: Backlog, meter: LinkMeter, effort: SeekCounts, pace: float | None) -> str | None:
        """Why a scan would be quicker, or None to go on seeking.

        The current pass has spent `effort`. `pace` is the seconds that an offset has lately taken it, if that is known.
        """
        if not backlog.to_try:
            return None
        if self.forced:
            return self._reason_to_give_up(backlog.span, self.spent.plus(effort))
        layout, link = self._layout(meter, effort), meter.link
        scan = scan_seconds(layout, link, backlog.span, backlog.scanned_at_once)
        seek = seek_seconds(layout, link, backlog.span, backlog.to_try, backlog.seeks_at_once)
        if self.has_sought:  # what earlier passes have saved can pay for one costly pass
            paid = self.spent.answered * one_seek_seconds(layout, link, backlog.seeks_at_once)
            scan += _change_seconds(link) + max(0.0, scan / backlog.span * self.covered - paid)
        else:
            scan += _change_seconds(link) if backlog.is_alone else 0.0
            seek += _PASS_ROUND_TRIPS * link.round_trip if effort.answered < backlog.to_try else 0.0
        is_dense = not self.has_sought and offsets_per_batch(layout, backlog.span, backlog.to_try) > _EVERY_BATCH
        if seek <= _SEEK_MARGIN * scan and not is_dense:
            if pace is None or not _is_worth_a_trial(backlog.to_try * pace, scan, meter, effort):
                return None
            self.slow_seek_seconds, seek = pace, backlog.to_try * pace
        if layout.density < 0.5:
            return f"{1 - layout.density:.0%} of the log is holes"
        if is_dense:
            return "seeking would fetch nearly every batch"
        return f"seeking {backlog.to_try:,.0f} offsets would take about {seek:,.1f} s, and a scan {scan:,.1f} s"

    def may_return(self, backlog: Backlog, meter: LinkMeter) -> bool:
        """Whether a scan has so much left that `reason_to_seek` is worth asking."""
        if not self.scanned_records:
            return False
        layout, link = self._layout(meter, SeekCounts()), meter.link
        return scan_seconds(layout, link, backlog.span, backlog.scanned_at_once) > self._least_gain(backlog.span, link)

    def reason_to_seek(self, backlog: Backlog, meter: LinkMeter) -> str | None:
        """Why seeking the rest would be quicker, or None to go on scanning."""
        layout, link = self._layout(meter, SeekCounts()), meter.link
        to_try = min(backlog.span, backlog.to_try / layout.density)
        scan = scan_seconds(layout, link, backlog.span, backlog.scanned_at_once)
        seek = seek_seconds(layout, link, backlog.span, to_try, backlog.seeks_at_once)
        seek = max(seek, to_try * self.slow_seek_seconds)
        if scan < _RETURN_MARGIN * seek + self._least_gain(backlog.span, link):
            return None
        cause = "under the broker's quota, " if meter.is_throttled else ""
        return f"{cause}scanning the rest would take about {scan:,.1f} s, and seeking {seek:,.1f} s"

    def _least_gain(self, span: int, link: Link) -> float:
        """The seconds that a return to seek must save. They grow with each return, so that the changes die down."""
        is_small = not self.has_sought and self.scan_bytes(span) <= _SMALL_BYTES
        return (_change_seconds(link) + _EXACT_COUNT_SECONDS * is_small) * 4.0**self.returns

    def _layout(self, meter: LinkMeter, effort: SeekCounts) -> Layout:
        """From seeks if there were enough, since only they show the producer's batches and the whole log."""
        spent = self.spent.plus(effort)
        traffic = spent.traffic
        if self.tried or not self.scanned_records:
            density = (self.present + 1) / (self.tried + 1)
        else:
            density = min(1.0, self.scanned_records / max(1, self.scanned_offsets))
        if spent.answered >= _ENOUGH_ANSWERS and traffic.rxmsgs and traffic.rx_bytes:
            fetched = spent.answered + max(0, spent.seeks - spent.answered) / 2  # some replies wait in the queue
            each = (traffic.rx_bytes / fetched, traffic.rxmsgs / fetched)
            return Layout.of_seeks(traffic.rxmsg_bytes / traffic.rxmsgs, *each, density)
        if self.scanned_records:
            return Layout.of_scan(self.scanned_bytes / self.scanned_records, meter.compression_ratio, density)
        if self.largest_record:
            return Layout.of_scan(self.largest_record, 1.0, density)
        return Layout(density=density)

    def _reason_to_give_up(self, span: int, spent: SeekCounts) -> str | None:
        """Under `read: seek` only bytes count, and only those that have been fetched already."""
        if spent.answered < _ENOUGH_ANSWERS or not self.tried:
            return None
        fetched, most_per_record = spent.traffic.rx_bytes, spent.traffic.rx_bytes / max(1, spent.traffic.rxmsgs)
        scan = (self.covered + span) * min(1.0, (self.present + 4) / self.tried) * most_per_record
        if fetched > max(_FORCED_ALLOWANCE, scan):
            return f"seeking has fetched {fetched / 1e6:,.0f} MB, which is more than a scan would"
        return None


def _change_seconds(link: Link) -> float:
    return _CHANGE_SECONDS + _CHANGE_ROUND_TRIPS * link.round_trip


def _is_worth_a_trial(seek: float, scan: float, meter: LinkMeter, effort: SeekCounts) -> bool:
    """Whether to scan because seeks are slower by the clock than estimated, as on cold disks or a remote tier.

    A narrow link slows them too, and a scan far more. Only a scan can tell which it is, and the pass is lost by trying.
    """
    if meter.is_throttled or seek < 2 * scan:
        return False
    at_stake = effort.seconds
    if not meter.knows_throughput:
        at_stake += _TRIAL_BYTES * effort.seconds / max(1, effort.traffic.rx_bytes)
    return at_stake < _TRIAL_SHARE * seek
