"""Works around a memory leak in confluent-kafka 2.16. Delete this module once we require a release without it.

`describe_topics` never releases the topic id objects that it makes, and the daemon calls it every few seconds.
"""

import ctypes
import sys
from typing import Any

from confluent_kafka import __version__


def take_topic_id(description: Any) -> str:
    """Removes the id from a TopicDescription and returns it, releasing the leaked reference if there is one."""
    topic_id, unleaked = vars(description).pop("topic_id"), object()
    if str(__version__).startswith("2.16.") and sys.getrefcount(topic_id) == sys.getrefcount(unleaked) + 1:
        ctypes.pythonapi.Py_DecRef(ctypes.py_object(topic_id))
    return str(topic_id)
