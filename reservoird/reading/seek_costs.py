"""Whether seeking a topic pays, from the bytes that its fetches really take."""

from dataclasses import dataclass, field

from reservoird.kafka.consume.seek_counts import SeekCounts

# Work beside moving bytes, as the bytes that could be moved in the same time. The auto benchmark checks these.
_SCANNED_RECORD = 1000
_QUEUED_RECORD = 350
_SEEK = 60_000
_ROUND_TRIP = 1_000_000  # shared by the partitions that seek side by side
_SMALL_OFFSETS, _SMALL_BYTES = 200_000, 50_000_000
_FORCED_ALLOWANCE = 100_000_000
_ENOUGH_ANSWERS = 8
_SHARED_FETCHES = 1.5  # the first seeks lie far apart, and later ones often find two offsets in one batch


@dataclass
class SeekCosts:
    """What seeking has cost one topic, over all its passes. SeekPass asks it whether to go on."""

    forced: bool  # `read: seek`
    has_sought: bool
    covered: int = 0  # offsets, in finished passes
    spent: SeekCounts = field(default_factory=SeekCounts)  # in finished passes
    tried: int = 0  # in finished rounds, which unlike an unfinished one are spread evenly over the log
    present: int = 0
    largest_record: int = 0

    def is_small(self, span: int) -> bool:
        """Whether a scan of `span` offsets would be as quick as seeking. A scan is then better: it counts exactly."""
        small = span <= _SMALL_OFFSETS and span * self.largest_record <= _SMALL_BYTES
        return small and not (self.forced or self.has_sought)

    def reason_to_scan(self, effort: SeekCounts, span: int, remaining: float, busiest_share: float) -> str | None:
        """Why a scan would be cheaper, or None to go on seeking.

        The current pass covers `span` offsets, has spent `effort`, and must try `remaining` more.
        """
        traffic = self.spent.traffic.plus(effort.traffic)
        answered, seeks = self.spent.answered + effort.answered, self.spent.seeks + effort.seeks
        if answered < _ENOUGH_ANSWERS or not self.tried:
            return None
        # A fetch also carries the records before the offset sought, which the client drops unseen: up to half of it.
        most_per_record = traffic.rx_bytes / max(1, traffic.rxmsgs)
        if self.forced:
            scan = (self.covered + span) * min(1.0, (self.present + 4) / self.tried) * most_per_record
            if traffic.rx_bytes > max(_FORCED_ALLOWANCE, scan):
                return f"seeking has fetched {traffic.rx_bytes / 1e6:,.0f} MB, which is more than a scan would"
            return None
        density = (self.present + 1) / (self.tried + 1)
        overhead = seeks * (_SEEK + _ROUND_TRIP * busiest_share)
        seek_each = (traffic.rx_bytes + _QUEUED_RECORD * traffic.rxmsgs + overhead) / answered
        scan_each = density * (most_per_record / 2 + _SCANNED_RECORD)
        # What earlier passes have saved can pay for one costly pass.
        saved = max(0.0, self.covered * scan_each - self.spent.answered * seek_each)
        scan_bytes = (self.covered + span) * density * most_per_record
        too_many_bytes = remaining * traffic.rx_bytes / answered > _SHARED_FETCHES * scan_bytes
        if remaining * seek_each < span * scan_each + saved and not too_many_bytes:
            return None
        if density < 0.5:
            return f"{1 - density:.0%} of the log is holes"
        return f"{remaining:,.0f} fetches of {traffic.rx_bytes / max(1, seeks) / 1000:,.0f} kB would cost more"
