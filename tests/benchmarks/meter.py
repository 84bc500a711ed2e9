"""Run a command, dropping its output, and print its wall seconds, CPU seconds and peak resident bytes.

This is a small process of its own because a child's peak memory starts at that of its parent.
"""

import os
import sys
import time

if __name__ == "__main__":
    no_output = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
    started = time.perf_counter()
    _, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ, file_actions=no_output), 0)
    seconds = time.perf_counter() - started
    print(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
    sys.exit(os.waitstatus_to_exitcode(status))
