"""Pure algorithms: no Kafka, no I/O, no clock and no global generator."""

from typing import TypeAlias, get_args

from reservoird.samplers.settings import Settings
from reservoird.samplers.uniform import Uniform

# The registry. The config, its schema and the statistical suite all read it.
AnySampler: TypeAlias = Uniform

TYPES: dict[str, type[Settings]] = {str(kind.__struct_config__.tag): kind for kind in get_args(AnySampler) or [Uniform]}
