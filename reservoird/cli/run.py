"""`reservoird run`: starts the HTTP server and runs the daemon."""

import gc
import logging
from argparse import Namespace
from functools import partial

from reservoird import __version__
from reservoird.cli.support import config_file
from reservoird.common.errors import Unavailable
from reservoird.daemon.loop import Daemon
from reservoird.engine.status import Status
from reservoird.web.routes import Routes
from reservoird.web.server import serve

log = logging.getLogger(__name__)

GC_THRESHOLD = 50_000


def main(arguments: Namespace) -> int:
    config = config_file.load(arguments.config)
    status = Status()
    daemon = Daemon(config, status, arguments.signals, arguments.until_end, partial(config_file.load, arguments.config))
    try:
        serve(config.http.listen, Routes(status, lambda: daemon.config.http))
        log.info("reservoird %s, at http://%s/", __version__, config.http.listen)
    except Unavailable as error:
        if not arguments.until_end:
            raise
        log.warning("%s; going on without it", error)
    # Every record is an object that the collector tracks, and none is in a cycle. Keep it from walking each batch.
    gc.freeze()
    gc.set_threshold(GC_THRESHOLD)
    return daemon.run()
