"""The panes that a sampler has in memory, and the limits on the memory that they take between checkpoints."""

from collections.abc import Iterator

from reservoird.common.arrays import Ints
from reservoird.decoding.batch import Batch
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.engine.windows.pane import Pane

_SWEEP_ABOVE_BYTES = 2_000_000
_DOUBLE_UP_TO_BYTES = 32_000_000
_CHECKPOINT_ABOVE_BYTES = 32_000_000
_CHECKPOINT_ABOVE_PANES = 1000


class PaneCache:
    """Holds a SamplerProcessor's open panes by start time, and counts the bytes of their unsaved records."""

    def __init__(self, spec: SamplerSpec) -> None:
        self._spec = spec
        self._panes: dict[int, Pane] = {}
        self._unsaved_bytes = 0
        self._sweep_at = _SWEEP_ABOVE_BYTES
        self._new_panes = 0  # since the last checkpoint

    def __iter__(self) -> Iterator[Pane]:
        return iter(self._panes.values())

    def get_or_create(self, start: int) -> Pane:
        if start not in self._panes:
            self._panes[start] = Pane(self._spec, start)
            self._new_panes += 1
        return self._panes[start]

    def drop_partition(self, start: int, partition: int) -> None:
        if start in self._panes:
            self._panes[start].drop(partition)

    def remove_empty(self) -> None:
        self._panes = {start: pane for start, pane in self._panes.items() if pane.partitions}

    def keep_records(self, pane: Pane, batch: Batch, offsets: Ints) -> None:
        self._unsaved_bytes += pane.keep(batch, offsets)

    def sweep_if_large(self) -> None:
        """Frees the records that have left the sample, each time the unsaved bytes have about doubled.

        A large sample does not wait that long, only until it has grown by 32 MB or a sixteenth, whichever is more.
        """
        if self._unsaved_bytes > self._sweep_at:
            self._unsaved_bytes = left = sum(pane.sweep() for pane in self)
            self._sweep_at = left + max(min(left, _DOUBLE_UP_TO_BYTES), left // 16) + _SWEEP_ABOVE_BYTES

    @property
    def wants_checkpoint(self) -> bool:
        """Only a checkpoint frees sealed panes, and a backfill seals them quickly."""
        is_full = self._unsaved_bytes > _CHECKPOINT_ABOVE_BYTES or self._new_panes > _CHECKPOINT_ABOVE_PANES
        return is_full and self._new_panes > 1

    def reset_counts(self) -> None:
        self._unsaved_bytes, self._sweep_at, self._new_panes = 0, _SWEEP_ABOVE_BYTES, 0
