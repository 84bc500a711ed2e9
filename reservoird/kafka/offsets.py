"""Places in a cluster, without importing the client."""

from typing import TypeAlias

Partition: TypeAlias = tuple[str, int]
Offsets: TypeAlias = dict[Partition, int]
