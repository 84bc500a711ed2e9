"""An order in Avro, Protobuf and JSON Schema, each with a reference, and confluent-kafka's own serializers for them."""

import functools
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient, header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroDeserializer, AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONDeserializer, JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufDeserializer, ProtobufSerializer
from confluent_kafka.serialization import SerializationContext
from google.protobuf import descriptor_pool, json_format, message_factory
from google.protobuf.descriptor_pb2 import FileDescriptorSet

from tests.support.kafka import Record

FORMATS = ("avro", "protobuf", "json")


def order(number, version=1):
    """The same in every format. Version 2 adds `note`. Whatever is private contains `PRIVATE`."""
    return {
        "id": number,
        "amount": 1.5 + number % 7,
        "country": ("NO", "DE", "US")[number % 3],
        "customer": {"email": f"PRIVATE-{number % 10}@example.com", "tier": "gold"},
        "items": [{"sku": f"s{item}", "card": f"PRIVATE-card-{number}"} for item in range(1 + number % 2)],
    } | ({"note": f"n{number}"} if version == 2 else {})


def avro_record(name, **fields):
    return {"type": "record", "name": name, "fields": [{"name": key, "type": kind} for key, kind in fields.items()]}


def _avro(version):
    items = {"type": "array", "items": avro_record("shop.Item", sku="string", card=["null", "string"])}
    own = avro_record("shop.Order", id="long", amount="double", country="string", customer="shop.Customer", items=items)
    own["fields"] += [{"name": "note", "type": "string", "default": ""}] * (version - 1)
    return own, "shop.Customer", avro_record("shop.Customer", email="string", tier="string")


def _json_object(title, **properties):
    return {"title": title, "type": "object", "properties": properties}


def _json(version):
    text = {"type": "string"}
    items = {"type": "array", "items": _json_object("Item", sku=text, card=text)}
    own = _json_object("Order", id={"type": "integer"}, customer={"$ref": "customer.json"}, items=items)
    own["properties"] |= {"note": text} if version == 2 else {}
    return own | {"required": ["id"]}, "customer.json", _json_object("Customer", email=text, tier=text)


_CUSTOMER_PROTO = 'syntax = "proto3"; package shop; message Customer { string email = 1; string tier = 2; }'
_ORDER_PROTO = """syntax = "proto3"; package shop; import "customer.proto";
message Item { string sku = 1; optional string card = 2; }
message Order {
  int32 id = 1; double amount = 2; string country = 3; Customer customer = 4; repeated Item items = 5; %s
}
"""


def compile_protos(files):
    """A pool with the files, which map names to text."""
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text)
        protoc = [sys.executable, "-m", "grpc_tools.protoc", "-I.", "--include_imports", "-oset", *files]
        subprocess.run(protoc, cwd=folder, check=True)
        pool = descriptor_pool.DescriptorPool()
        for file in FileDescriptorSet.FromString(Path(folder, "set").read_bytes()).file:
            pool.AddSerializedFile(file.SerializeToString())
    return pool


def message_class(pool, name):
    return message_factory.GetMessageClass(pool.FindMessageTypeByName(name))


@functools.cache
def order_class(version):
    own = _ORDER_PROTO % ("string note = 6;" * (version - 1))
    return message_class(compile_protos({"customer.proto": _CUSTOMER_PROTO, "order.proto": own}), "shop.Order")


class Serdes:
    """Writes and reads one topic's records through a registry."""

    def __init__(self, url, topic, form, in_header=False):
        self.client = SchemaRegistryClient({"url": url})
        self._topic, self._form = topic, form
        self._options = {"schema.id.serializer": header_schema_id_serializer} if in_header else {}
        self._serializer = functools.cache(self._new_serializer)
        self._keys = AvroSerializer(self.client, '"string"', conf=self._options)

    def _new_serializer(self, version):
        if self._form == "protobuf":
            write = ProtobufSerializer(order_class(version), self.client, self._options)
            return lambda value, context: write(order_class(version)(**value), context)
        own, name, referred = (_avro if self._form == "avro" else _json)(version)
        kind, subject = self._form.upper(), f"{self._topic}-customer"
        self.client.register_schema(subject, Schema(json.dumps(referred), kind))
        schema = Schema(json.dumps(own), kind, [SchemaReference(name, subject, 1)])
        if self._form == "avro":
            return AvroSerializer(self.client, schema, conf=self._options)
        return JSONSerializer(schema, self.client, conf=self._options)

    def record(self, value, key=None):
        """An `order` of either version. A key in text is written as Avro."""
        headers = []
        payload = self._serializer(2 if "note" in value else 1)(
            value, SerializationContext(self._topic, "value", headers)
        )
        if isinstance(key, str):
            key = self._keys(key, SerializationContext(self._topic, "key", headers))
        return Record(payload, key, headers)

    @functools.cached_property
    def _deserializer(self):
        if self._form == "protobuf":
            read = ProtobufDeserializer(order_class(2), {}, self.client)
            return lambda *arguments: json_format.MessageToDict(read(*arguments))
        return (
            AvroDeserializer(self.client)
            if self._form == "avro"
            else JSONDeserializer(None, schema_registry_client=self.client)
        )

    def value(self, message):
        found = self._deserializer(message.value(), SerializationContext(self._topic, "value", message.headers()))
        return {"id": 0} | found  # Protobuf leaves out a zero

    def key(self, message):
        return AvroDeserializer(self.client)(message.key(), SerializationContext(self._topic, "key", message.headers()))
