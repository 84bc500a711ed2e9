"""The flags that say how to sample a topic. `sample`, `inspect`, `estimate` and `compare` share them."""

from argparse import Action, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Collection, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from reservoird.common.units import Moment, Typed

AddFlag = Callable[..., object]


def typed(kind: type[Typed]) -> Callable[[str], Typed]:
    def parse(text: str) -> Typed:
        try:
            return kind.parse(text)
        except ValueError as error:
            raise ArgumentTypeError(f"got {text!r}: {error}") from None

    return parse


class _TopicFlag(Action):
    """Stores a flag's value, or appends it if the default is a list. It notes the flag in `topic_flags`."""

    def __call__(self, parser: ArgumentParser, namespace: Namespace, value: Any, flag: str | None = None) -> None:
        namespace.topic_flags = [*namespace.topic_flags, flag]
        repeats = isinstance(self.default, list)
        setattr(namespace, self.dest, [*getattr(namespace, self.dest), value] if repeats else value)


class CommandParser(ArgumentParser):
    """A command's parser. Sources and measures may stand anywhere among the flags, and -t may name the source."""

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> tuple[Any, list[str]]:
        found, unknown = super().parse_known_args(args, namespace)
        if not hasattr(found, "topics") or any(word.startswith("-") and word != "-" for word in unknown):
            return found, unknown
        if hasattr(found, "sources"):
            found.sources = [*found.topics, *found.sources, *unknown]
            return found, []
        first = [] if found.source is None else [found.source]
        words = [*found.topics, *first, *getattr(found, "measures", ()), *unknown]
        noun = "TOPIC" if self.prog.endswith("sample") else "SOURCE"
        if not words:
            self.error(f"the following arguments are required: {noun}")
        if len(found.topics) > 1 or (words[1:] and not hasattr(found, "measures")):
            self.error(f"expected one {noun}, and got {' and '.join(map(repr, words))}")
        found.source = words[0]
        if hasattr(found, "measures"):
            found.measures = words[1:]
        return found, []


def add_topic_flags(
    command: ArgumentParser, title: str = "on a topic", size: int = 1000, without: Collection[str] = ()
) -> AddFlag:
    """Returns a function that adds one more flag which applies only to a topic."""
    command.set_defaults(log_level="warning", topic_flags=[], manifest=None)
    add = partial(command.add_argument_group(title).add_argument, action=_TopicFlag)
    add("-b", "--brokers", help="host:port, with commas between several")
    add("-X", dest="properties", default=[], metavar="KEY=VALUE", help="a librdkafka property")
    add("-F", dest="property_file", type=Path, metavar="FILE", help="properties from kcat's or a Java client's file")
    add("-t", "--topic", dest="topics", default=[], metavar="TOPIC", help="another way to name the topic, as in kcat")
    add("-p", "--partition", dest="partitions", type=int, default=[], metavar="N", help="only this; may be repeated")
    add("-n", "--size", type=int, default=size, metavar="N", help=f"how many records (default: {size})")
    add("--since", type=typed(Moment), default="earliest", metavar="WHEN", help="start at this time's offsets")
    add("--until", type=typed(Moment), default="latest", metavar="WHEN", help="stop before this time's offsets")
    if "--where" not in without:
        add("--where", default=[], metavar="COND", help="only the records that pass; may be repeated")
    add("--weight", metavar="PATH", help="keep records in proportion to this number; reads every record")
    add("--per", default=[], metavar="PATH", help="-n records for each value of this path; reads every record")
    add("--seed", type=int, metavar="N", help="the same seed gives the same sample (default: draw one, and print it)")
    add("--read", choices=("auto", "scan", "seek"), default="auto", help="all give the same records (default: auto)")
    add("--seek-connections", type=int, metavar="N", help="the most consumers that seek side by side (default: 16)")
    if "--manifest" not in without:
        add("--manifest", type=Path, metavar="FILE", help="write the manifest here")
    _add_format_flags(command)
    return add


def _add_format_flags(command: ArgumentParser) -> None:
    group = command.add_argument_group("a topic's formats and redaction, as in a config")
    add = partial(group.add_argument, action=_TopicFlag)
    add("-r", "--schema-registry", metavar="URL", help="its other settings are -X schema.registry.NAME=VALUE")
    formats: Sequence[str] = ("auto", "json", "text", "bytes", "avro", "protobuf", "msgpack", "long", "int")
    add("--format", choices=formats, default="auto", help="of the value (default: auto)")
    add("--key-format", choices=formats, default="auto", help="of the key (default: auto)")
    add("--schema", metavar="FILE", help="the value's .avsc, .proto or descriptor set, with no registry")
    add("--message", metavar="NAME", help="the Protobuf message's full name, if --schema has several")
    add("--key-schema", metavar="FILE", help="as --schema, for the key")
    add("--key-message", metavar="NAME", help="as --message, for the key")
    actions = "drop, mask, keep, or hash, whose secret is in the variable RESERVOIRD_REDACT_SECRET"
    add("--redact", default=[], metavar="PATH=ACTION", help=actions)
