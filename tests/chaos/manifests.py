"""What the campaign reads from a manifest."""

from datetime import datetime


def reached(manifest):
    """By partition, the offset after the last one read."""
    return {int(partition): offsets["to"] for partition, offsets in manifest["partitions"].items()}


def is_closed(manifest):
    return bool(manifest["window"] and manifest["window"]["complete"])


def span(manifest):
    """Its window's start and end, in milliseconds."""
    return tuple(round(1000 * datetime.fromisoformat(manifest["window"][at]).timestamp()) for at in ("start", "end"))


def names_settings(manifest, settings):
    """Whether it was made under a sampler's `settings`. It compares those that reloads change."""
    return all(manifest["settings"].get(name) == settings.get(name) for name in ("size", "window"))
