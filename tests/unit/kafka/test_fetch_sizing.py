"""The size of a scan's fetches, from the client's statistics."""

import json

from reservoird.kafka.consume.fetch_sizing import FetchSizer
from reservoird.reading.link_meter import LinkMeter


def test_fetches_shrink_under_a_quota_and_grow_again_once_it_is_lifted():
    now = 0.0
    sizer, meter = FetchSizer(96_000_000, 1), LinkMeter(96_000_000, clock=lambda: now)
    sizer.on_report, sizer.quota = meter.note_scan_report, meter.quota

    def fetch_size_after(throttled_ms):
        broker = {"rtt": {}, "throttle": {"sum": throttled_ms}}
        report = {"rx_bytes": 20_000_000, "rxmsgs": 1000, "rxmsg_bytes": 20_000_000, "brokers": {"b": broker}}
        sizer.reporting()["stats_cb"](json.dumps(report))
        return sizer.limits()["fetch.max.bytes"]

    assert fetch_size_after(900) == 500_000  # 20 MB came within the quota's 10 s
    now += 1000
    assert fetch_size_after(0) == 16_000_000
