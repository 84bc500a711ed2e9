"""All the records of a source topic, including those that the campaign has deleted from its log."""

from collections import defaultdict


class SourceLog:
    """For one thread at a time."""

    def __init__(self, kafka, topic):
        self._kafka = kafka
        self._topic = topic
        self._saved = defaultdict(list)

    def read(self):
        """Each partition's committed messages. It saves them, so call it before deleting any."""
        for message in self._kafka.read(self._topic):
            saved = self._saved[message.partition()]
            if not saved or saved[-1].offset() < message.offset():
                saved.append(message)
        return [self._saved[partition] for partition in range(self._kafka.topics()[self._topic])]
