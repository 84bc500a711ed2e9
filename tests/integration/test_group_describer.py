"""Asking a slow coordinator about the group neither ends the process nor leaves clients behind."""

import subprocess
import sys

# It runs in a process of its own, since the fault is an abort. Each wait ends at another step of the request.
ASK_IMPATIENTLY = """
import sys
import psutil
from reservoird.config.values import Properties
from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.group import describer
from tests.support.waiting import wait_until

connection = Connection(Properties({"bootstrap.servers": sys.argv[1], "group.id": sys.argv[2]}))
threads = psutil.Process().num_threads()
for step in range(200):
    describer._ASK_SECONDS = 0.001 * (1 + step % 20)
    describer.GroupDescriber(connection).share_of(None)
wait_until(lambda: psutil.Process().num_threads() <= threads, "the clients to close", 60)
"""


def test_a_question_that_times_out_at_any_step(kafka, pytestconfig):
    group = kafka.name("group")
    kafka.committed_offsets(group, kafka.create_topic())  # so that the group has a coordinator
    command = [sys.executable, "-c", ASK_IMPATIENTLY, kafka.bootstrap, group]
    result = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True, timeout=200)
    assert result.returncode == 0, result.stderr[-2000:]
