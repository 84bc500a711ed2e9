"""Ends the process, with a message and exit code 1, when any of its threads runs out of memory.

Going on is not safe: a thread that has died leaves the others waiting for it, and a retry fails in the same way.
Stopping at once is like a crash, so the next start goes on from the last checkpoint.
"""

import errno
import logging
import mmap
import os
import resource
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, NoReturn

_MESSAGE = (
    "out of memory: the system refused more memory or another thread. Raise the process's limits, or lower the "
    "samplers' sizes or limits.read_buffer. `run` goes on from its last checkpoint at the next start"
)
# How Python and librdkafka say so without a MemoryError.
_TEXTS = (
    "can't start new thread",
    "can't allocate lock",
    "failed to create thread",
    "failed to create background thread",
    "unable to create broker thread",
)
_LEAST_FREE_BYTES = 10_000_000  # a thread's stack takes 8 MiB
_FREE_BYTES_AFTER_A_FAILURE = 16_000_000  # a failed call has freed what it had by the time that we look
_FREE_BYTES_AFTER_AN_ABORT = 256_000_000  # more than librdkafka asks for at once
_WATCH_EVERY = 0.1
_M_ARENA_MAX = -8
_line = f"{_MESSAGE}\n".encode()  # made in advance, since there may be no memory for it later
_exiting = threading.Lock()


def install(as_json: bool) -> None:
    """Watches the errors that are logged or never caught, on every thread. Call it once, after `logs.setup`."""
    global _line
    if as_json:
        _line = f'{{"level": "error", "logger": "{__name__}", "message": "{_MESSAGE}"}}\n'.encode()
    for handler in logging.getLogger().handlers:
        handler.addFilter(_check_log_record)
    thread_hook, unraisable_hook = threading.excepthook, sys.unraisablehook

    def on_thread_error(arguments: Any) -> None:
        exit_if_out_of_memory(arguments.exc_value)
        thread_hook(arguments)

    def on_unraisable_error(arguments: Any) -> None:
        exit_if_out_of_memory(arguments.exc_value)
        unraisable_hook(arguments)

    threading.excepthook, sys.unraisablehook = on_thread_error, on_unraisable_error
    if _has_limit():
        import ctypes

        libc = ctypes.CDLL(None)
        if hasattr(libc, "mallopt"):  # or glibc sets aside 64 MB of the limit for each thread
            libc.mallopt(_M_ARENA_MAX, 1)
        threading.Thread(target=_watch, args=(_delay_aborts(libc),), name="memory", daemon=True).start()


def exit_if_out_of_memory(error: BaseException | None) -> None:
    """For an error that nobody expected. Returns unless it, or one that led to it, came of a lack of memory."""
    if isinstance(error, MemoryError):
        _exit()
    try:
        exit_if_memory_is_short()  # libraries fail in many ways when an allocation does
        while error:
            if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM):
                _exit()
            if isinstance(error, ImportError) and "failed to map segment" in str(error) and _has_limit():
                _exit()
            if isinstance(error, RuntimeError):
                exit_if_text_says_so(str(error))
            error = error.__context__
    except MemoryError:
        _exit()


def exit_if_text_says_so(text: str) -> None:
    """For a library's own message. Never pass it text from a record."""
    if any(words in text.lower() for words in _TEXTS):
        _exit()


def exit_if_memory_is_short(needed: int = _FREE_BYTES_AFTER_A_FAILURE) -> None:
    """Returns if this many bytes can still be had."""
    try:
        mmap.mmap(-1, needed, flags=mmap.MAP_PRIVATE).close()
    except (OSError, MemoryError):
        _exit()


def _has_limit() -> bool:
    """Whether `ulimit -v` or `ulimit -d` applies."""
    kinds = resource.RLIMIT_AS, resource.RLIMIT_DATA
    return any(resource.getrlimit(kind)[0] != resource.RLIM_INFINITY for kind in kinds)


def _check_log_record(record: logging.LogRecord) -> bool:
    if record.exc_info:
        exit_if_out_of_memory(record.exc_info[1])
    return True


def _watch(is_aborting: Callable[[], bool]) -> NoReturn:
    """Finds what raises nothing. For example, librdkafka can wait for ever for a thread that could not start."""
    while not is_aborting():
        exit_if_memory_is_short(_LEAST_FREE_BYTES)
        time.sleep(_WATCH_EVERY)
    exit_if_memory_is_short(_FREE_BYTES_AFTER_AN_ABORT)
    os.abort()


def _delay_aborts(libc: Any) -> Callable[[], bool]:
    """Makes an abort wait for 6 s, and returns a function that says whether one has begun. It needs glibc.

    librdkafka aborts when it gets no memory. A handler in Python could wait for ever for the interpreter's lock, so the
    handler is C's `sleep`, which is passed the signal's number, 6. `sysv_signal` installs it for one use only.
    """
    if not hasattr(libc, "sysv_signal"):
        return lambda: False
    libc.sysv_signal(signal.SIGABRT, libc.sleep)

    def is_aborting() -> bool:
        if libc.sysv_signal(signal.SIGABRT, libc.sleep):  # the handler that it replaces is still unused
            return False
        libc.sysv_signal(signal.SIGABRT, None)
        return True

    return is_aborting


def _exit() -> NoReturn:
    try:
        if _exiting.acquire(timeout=1):  # one message, however many threads fail together
            os.write(2, _line)
    finally:
        os._exit(1)
