"""The engine with schemas and redaction, and without Kafka or a registry."""

import io
import json

import fastavro
import msgspec

from reservoird.decoding.codec import Codec
from reservoird.decoding.redactor import Redactor
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.formats.base import Schema
from reservoird.formats.schema_cache import SchemaCache
from reservoird.outputs import jsonl
from reservoird.records.redaction_settings import Redact
from tests.support.engine import Engine
from tests.support.snapshots import strict_json

EVERYTHING = {"type": "uniform", "size": 1000}


def rules(given=None, keep=()):
    settings = {"rules": given or {}} | ({"keep": keep} if keep else {})
    return msgspec.convert(settings, Redact, dec_hook=lambda kind, text: kind.parse(text))


def redactor(given=None, keep=(), secret="secret"):
    return Redactor("t", rules(given, keep), secret)


def hashed(value, secret="secret"):
    return redactor(secret=secret).hash(value)


def engine(sampler=EVERYTHING, schemas=None, redact=None, **formats):
    """`schemas` is a function from an id to its Schema or None, or a list of those with the ids 1, 2 and so on."""
    schema_cache = None
    if schemas is not None:
        schema_cache = SchemaCache(schemas if callable(schemas) else dict(enumerate(schemas, 1)).get)
        schema_cache.patient = True
    made = Engine(sampler)
    settings = made.spec.settings
    made.spec = SamplerSpec(
        "t", "s", settings, 0, Codec(settings.paths, schema_cache=schema_cache, redactor=redact, **formats)
    )
    made.restart()
    return made


def shown(snapshot, **options):
    return [json.loads(line, **options) for line in jsonl.lines(snapshot.spec, snapshot.entries)]


def frame(body, number=1):
    return b"\0" + number.to_bytes(4) + body


def avro_schema(shape):
    return Schema("AVRO", json.dumps(shape))


def avro(shape, value):
    stream = io.BytesIO()
    fastavro.schemaless_writer(stream, shape, value)
    return stream.getvalue()


def from_avro(shape, body, **options):
    """As a consumer reads it. All of the body must be used."""
    stream = io.BytesIO(body)
    value = fastavro.schemaless_reader(stream, shape, **options)
    assert stream.tell() == len(body)
    return value


def strict_lines(content):
    """Parses JSON Lines as the pickiest readers do, with every number as its text."""
    lines = [strict_json(line.encode(), parse_float=str, parse_int=str) for line in content.decode().splitlines()]
    json.dumps(lines, ensure_ascii=False).encode()  # fails on a lone surrogate
    assert content.count(b"\n") == len(lines)
    return lines
