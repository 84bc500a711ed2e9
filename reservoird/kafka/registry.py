"""A Schema Registry. Every call blocks for some seconds at most, and any thread may ask."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from confluent_kafka.schema_registry import Schema as ClientSchema
from confluent_kafka.schema_registry import SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError

from reservoird.config.registry import SchemaRegistry
from reservoird.errors import Unavailable, UsageError
from reservoird.logs import scrub
from reservoird.records.formats.base import Reference, Schema

_TIMEOUT = 5.0
_HIGHEST_ID = 2**31 - 1
_NO_SUCH = (40401, 40402, 40403)  # subject, version, schema. Any other 404 may only be a wrong URL
_UNREADABLE = -1  # the client's code for an answer that is not JSON
_INCOMPATIBLE = 409
_DEEPEST_REFERENCE = 50


class _Absent(Exception):
    pass


class Registry:
    def __init__(self, settings: SchemaRegistry) -> None:
        self._url = settings.url
        try:
            properties = {**settings.properties(), "timeout": _TIMEOUT, "max.retries": 0}
            self._client: Any = SchemaRegistryClient(properties)
            self._for_protobuf: Any = SchemaRegistryClient(properties)  # a client's cache ignores the format asked for
        except (OSError, ValueError) as error:
            raise UsageError(
                scrub(f"the settings of the schema registry at {self._url} do not work: {error}")
            ) from None

    @contextmanager
    def _asking(self) -> Iterator[None]:
        where = f"the schema registry at {self._url}"
        try:
            yield
        except _Absent:
            raise
        except SchemaRegistryError as error:
            if error.error_code in _NO_SUCH:
                raise _Absent from None
            hints = {401: "check its credentials", 403: "check what its credentials allow", 404: "check its URL"}
            said = "not in a registry's words" if error.error_code == _UNREADABLE else str(error.error_message)[:200]
            detail = hints.get(error.http_status_code, said)
            raise Unavailable(scrub(f"{where} answers {error.http_status_code}: {detail}")) from None
        except Exception as error:  # the client passes on those of its HTTP, TLS and JSON libraries
            raise Unavailable(scrub(f"cannot reach {where}: {str(error) or type(error).__name__}")) from None

    def try_out(self) -> None:
        """Asks for a schema that it will not have, which needs no more rights than reading does."""
        with suppress(_Absent), self._asking():
            self._client.get_schema(_HIGHEST_ID)

    def fetch(self, schema_id: int | str) -> Schema | None:
        """By number or GUID, with all that it refers to. None if the registry says that it lacks any of that."""
        if isinstance(schema_id, int) and not 0 < schema_id <= _HIGHEST_ID:
            return None
        with suppress(_Absent), self._asking():
            client, form = self._client, None
            if self._get(client, schema_id, form).schema_type == "PROTOBUF":
                client, form = self._for_protobuf, "serialized"  # a registry that cannot compile gives text anyway
                for module in ("meta_pb2", "type.decimal_pb2"):  # Confluent's registry takes these files for granted
                    importlib.import_module(f"confluent_kafka.schema_registry.confluent.{module}")
            return _with_references(client, self._get(client, schema_id, form), form)
        return None

    def _get(self, client: Any, schema_id: int | str, form: str | None) -> Any:
        if isinstance(schema_id, int):
            return client.get_schema(schema_id, fmt=form)
        try:
            return client.get_schema_by_guid(schema_id, fmt=form)
        except SchemaRegistryError as error:
            if error.http_status_code != 404:
                raise
        self._client.get_schema(_HIGHEST_ID)  # tells a registry that is older than GUIDs from a wrong URL
        raise _Absent

    def register(self, subject: str, schema: Schema, spare_subject: str) -> int:
        """Returns its id here. Versions arrive in any order, so one that `subject` refuses goes under the spare."""
        try:
            with self._asking():
                return int(self._register(subject, schema, spare_subject)[1].schema_id)
        except _Absent:
            raise Unavailable(f'the schema registry at {self._url} has lost the subject "{subject}"') from None

    def _register(self, subject: str, schema: Schema, spare_subject: str) -> tuple[str, Any]:
        references = []
        for number, each in enumerate(schema.references):
            under, registered = self._register(each.subject, each.schema, f"{spare_subject}-{number}")
            references.append(SchemaReference(each.name, under, registered.version))
        own = ClientSchema(schema.text, schema.kind, references)
        try:
            self._client.register_schema(subject, own)
        except SchemaRegistryError as error:
            if error.http_status_code != _INCOMPATIBLE:
                raise
            self._client.register_schema(subject := spare_subject, own)
        return subject, self._client.lookup_schema(subject, own)


def _with_references(client: Any, found: Any, form: str | None, depth: int = 0) -> Schema:
    if depth > _DEEPEST_REFERENCE:
        raise _Absent
    references = []
    for each in found.references or ():
        referred = client.get_version(each.subject, each.version, deleted=True, fmt=form).schema
        references.append(Reference(each.name, each.subject, _with_references(client, referred, form, depth + 1)))
    return Schema(found.schema_type or "AVRO", found.schema_str, tuple(references))
