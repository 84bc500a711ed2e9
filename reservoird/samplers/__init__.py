"""The sampling algorithms. They use no Kafka, I/O, clock or global random generator."""

from typing import TypeAlias, get_args

from reservoird.samplers.by_key import ByKey
from reservoird.samplers.distinct import Distinct
from reservoird.samplers.every_nth import EveryNth
from reservoird.samplers.fraction import Fraction
from reservoird.samplers.proportional import Proportional
from reservoird.samplers.recency_biased import RecencyBiased
from reservoird.samplers.settings import Settings
from reservoird.samplers.time_decay import TimeDecay
from reservoird.samplers.uniform import Uniform
from reservoird.samplers.weighted import Weighted

# Every type of sampler. The config, its schema and the statistical suite all read it.
AnySampler: TypeAlias = (
    Uniform | Weighted | Proportional | TimeDecay | RecencyBiased | ByKey | Fraction | EveryNth | Distinct
)

TYPES: dict[str, type[Settings]] = {str(kind.__struct_config__.tag): kind for kind in get_args(AnySampler)}
