"""The daemon's state as plain values, for the page and the API. Of payloads, it has only estimated figures."""

import time
from typing import Any

from reservoird import __version__
from reservoird.common.units import iso
from reservoird.engine.diagnostics.standing_warning import distinct
from reservoird.engine.status import SamplerStatus, Status, TopicStatus
from reservoird.samplers.bounds import bound
from reservoird.samplers.settings import Settings
from reservoird.web.measures import distinct_overview, measures_overview


def overview(status: Status) -> dict[str, Any]:
    topics = [_topic(name, topic) for name, topic in sorted(status.topics.items())]
    problems = [problem.message for problem in status.problems.current().values()]
    problems += filter(None, [status.why_unhealthy()])
    if status.reload_error:
        problems.append(f"the reload was refused, and the old config goes on:\n{status.reload_error}")
    return {
        "version": __version__,
        "ready": status.why_unready() is None,
        "uptime_seconds": round(time.time() - status.started),
        "problems": problems,
        "warnings": [warning for topic in topics for warning in topic["warnings"]],
        "topics": sorted(topics, key=lambda topic: not (topic["warnings"] or topic["failing"])),
    }


def _topic(name: str, topic: TopicStatus) -> dict[str, Any]:
    samplers = [_sampler(name, sampler, status, topic) for sampler, status in topic.samplers.items()]
    warnings = [f"{name}: {count:,} offsets were lost to {why}" for why, count in dict(topic.lost).items() if count]
    shared = distinct(each for sampler in topic.samplers.values() for each in sampler.warnings if each.is_of_topic)
    warnings += [f"{name}: {warning.text}" for warning in shared]
    return {
        "topic": name,
        "read": topic.read,
        "offsets_per_second": round(topic.rate, 1),
        "lag": sum(topic.lag.values()),
        "partitions": len(topic.lag),
        "offsets_covered": topic.covered,
        "offsets_sought_past": topic.sought_past,
        "publishes": topic.publishes,
        "failing": any(sampler["failing"] for sampler in samplers),
        "warnings": warnings + [f"{name}/{each['sampler']} {text}" for each in samplers for text in each["warnings"]],
        "samplers": sorted(samplers, key=lambda sampler: not (sampler["warnings"] or sampler["failing"])),
    }


def _sampler(topic: str, name: str, status: SamplerStatus, of_topic: TopicStatus) -> dict[str, Any]:
    settings, outputs = status.settings, status.outputs.values()
    plain = not (settings.per or settings.window)
    written = min((output.last_success for output in outputs), default=0.0)
    return {
        "topic": topic,
        "sampler": name,
        "type": settings.kind,
        "guarantee": guarantee(settings),
        "size": status.size,
        "capacity": settings.most_records() if plain else bound(settings, len(of_topic.lag)).records,
        "seen": status.seen,
        "filtered": status.filtered,
        "skipped": dict(sorted(dict(status.skipped).items())),
        "has_sample": status.latest is not None,
        "latest_complete": _closed_window(status),
        "measures": measures_overview(status, of_topic.publishes),
        "distinct": distinct_overview(status, of_topic.publishes),
        "last_snapshot": iso(int(written * 1000)) if written else None,
        "last_snapshot_age_seconds": round(time.time() - written) if written else None,
        "failing": any(output.is_failing for output in outputs),
        "warnings": [warning.after_name() for warning in status.warnings if not warning.is_of_topic],
    }


def _closed_window(status: SamplerStatus) -> dict[str, Any] | None:
    if not (snapshot := status.latest_complete):
        return None
    manifest = snapshot.manifest
    window = manifest["window"]
    return {
        "id": manifest["id"],
        "start": window["start"],
        "end": window["end"],
        "partial": window.get("partial", False),
        "size": manifest["size"],
        "seen": manifest["seen"],
    }


def guarantee(settings: Settings) -> str:
    """Says in words what the sampler guarantees, and for which records."""
    scope = [
        f"Only records that pass the filter on {', '.join(map(str, settings.where))}." if settings.where else "",
        f"One sample for each {' and '.join(map(str, settings.per))}." if settings.per else "",
        f"One sample for each window of {settings.window}." if settings.window else "",
    ]
    return " ".join([settings.guarantee(), *filter(None, scope)])
