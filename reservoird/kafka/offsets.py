"""Types for a (topic, partition) pair and for offsets. They can be imported without loading the Kafka client."""

from typing import TypeAlias

Partition: TypeAlias = tuple[str, int]
Offsets: TypeAlias = dict[Partition, int]
