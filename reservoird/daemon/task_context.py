"""What all the topics of one config share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from reservoird.config.model import Config
from reservoird.daemon.cluster_lookups import ClusterLookups
from reservoird.daemon.ownership import Ownership
from reservoird.kafka.admin.cluster import Cluster
from reservoird.outputs.measure_thread import MeasureThread
from reservoird.outputs.output_thread import OutputThread
from reservoird.state.store import Store


@dataclass
class TaskContext:
    """The loop makes a new one at each reload, and every TopicTask holds it."""

    config: Config
    cluster: Cluster
    store: Store
    ownership: Ownership
    output_threads: Mapping[str, OutputThread]
    measure_thread: MeasureThread = field(default_factory=MeasureThread)

    @cached_property
    def lookups(self) -> ClusterLookups:
        return ClusterLookups(self.cluster)
