"""Which parts of a new config can take effect without a restart."""

import logging

from msgspec.structs import replace

from reservoird.config.model import Config

log = logging.getLogger(__name__)


def reloadable(old: Config, new: Config) -> Config:
    """`new`, with the old value of each setting that needs a restart. Those are named in the log."""
    changed = {
        **{f"kafka.{name}": old.kafka.get(name) != new.kafka.get(name) for name in sorted({*old.kafka, *new.kafka})},
        "state.dir": old.state.dir != new.state.dir,
        "state.topic": old.state.topic != new.state.topic,
        "limits.read_buffer": old.limits.read_buffer != new.limits.read_buffer,
        "limits.compression_ratio": old.limits.compression_ratio != new.limits.compression_ratio,
        "limits.seek_connections": old.limits.seek_connections != new.limits.seek_connections,
        "http.listen": old.http.listen != new.http.listen,
    }
    if waiting := [setting for setting, differs in changed.items() if differs]:
        log.warning("these settings need a restart, and keep their old values until then: %s", ", ".join(waiting))
    http = replace(new.http, listen=old.http.listen)
    if http.serve_samples and not http.token and not http.listen.is_loopback:  # it was meant for another address
        http = replace(http, serve_samples=False)
    state = replace(old.state, checkpoint_every=new.state.checkpoint_every)
    return replace(new, kafka=old.kafka, state=state, limits=old.limits, http=http)
