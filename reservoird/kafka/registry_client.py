"""Fetches schemas from a Schema Registry, and registers copies of them in one."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import quote

from confluent_kafka.schema_registry import Schema as ClientSchema
from confluent_kafka.schema_registry import SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError

from reservoird.common.errors import SchemaForbidden, Unavailable, UsageError
from reservoird.common.logs import scrub
from reservoird.config.registry_settings import SchemaRegistry
from reservoird.formats.base import Reference, Schema
from reservoird.kafka.registry_token import BearerToken, IssuerBusy

log = logging.getLogger(__name__)
_TIMEOUT = 5.0
_RETRY_WAITS = (0.25, 0.5, 1.0, 2.0, 4.0)
_HIGHEST_ID = 2**31 - 1
_SHOWN_BELOW = 2_000_000  # registries count up from 1 or 100,001; a higher id is more likely a payload's own bytes
_NO_SUCH = (40401, 40402, 40403)  # subject, version, schema. Any other 404 may only be a wrong URL
_UNREADABLE = -1  # the client's code for an answer that is not JSON
_READ_ONLY = 42205  # a 422 that is about the registry's mode, and not about the schema
_UNAUTHORIZED, _FORBIDDEN, _NOT_FOUND, _INCOMPATIBLE, _INVALID, _TOO_MANY = 401, 403, 404, 409, 422, 429
_REFUSALS = (_FORBIDDEN, _INVALID, 500)  # what a registry that works may answer for one id, every time
_DEEPEST_REFERENCE = 50


class SchemaRefused(Exception):
    """The registry will not register this schema, however often it is asked."""


class _NotInRegistry(Exception):
    """The registry says that it has no such subject, version or schema."""


class RegistryClient:
    """A client of one Schema Registry, for decoding records and for Kafka outputs.

    Any thread may call it. Every request has a timeout, and is retried a few times at most.
    """

    def __init__(self, settings: SchemaRegistry) -> None:
        self._url = settings.url
        self._where = f"the schema registry at {self._url}"
        self._skipped = settings.skip_ids.ids if settings.skip_ids else ()
        self._token = BearerToken(settings)
        self._is_down = False
        properties: dict[str, Any] = {**settings.properties(), "timeout": _TIMEOUT, "max.retries": 0}
        if settings.token or settings.issuer:
            properties |= {
                "bearer.auth.credentials.source": "CUSTOM",
                "bearer.auth.custom.provider.function": self._token.fields,
                "bearer.auth.custom.provider.config": {},
            }
        try:
            self._client: Any = SchemaRegistryClient(properties)
        except (OSError, ValueError) as error:
            raise UsageError(scrub(f"the settings of {self._where} do not work: {error}")) from None

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except (_NotInRegistry, SchemaRefused, Unavailable):
            raise
        except SchemaRegistryError as error:
            if error.error_code in _NO_SUCH:
                raise _NotInRegistry from None
            raise Unavailable(self._explain(error)) from None
        except Exception as error:  # the client passes on those of its HTTP, TLS and JSON libraries
            raise Unavailable(scrub(f"cannot reach {self._where}: {str(error) or type(error).__name__}")) from None

    def _explain(self, error: SchemaRegistryError) -> str:
        hints = {401: "check its credentials", 403: "check what its credentials allow", 404: "check its URL"}
        said = "not in a registry's words" if error.error_code == _UNREADABLE else scrub(str(error.error_message))[:200]
        return scrub(f"{self._where} answers {error.http_status_code}: {hints.get(error.http_status_code, said)}")

    def _request(self, send: Callable[..., Any], *arguments: Any) -> Any:
        """Sends a request, retrying on 429 and 5xx. Once retries run out, they stop until a request succeeds."""
        waits, has_new_token = list(() if self._is_down else _RETRY_WAITS), False
        while True:
            try:
                answer = send(*arguments)
            except (SchemaRegistryError, IssuerBusy) as error:
                status = error.http_status_code if isinstance(error, SchemaRegistryError) else _TOO_MANY
                if status == _UNAUTHORIZED and not has_new_token and self._token.expire():
                    has_new_token = True
                    continue
                is_busy = status == _TOO_MANY or status >= 500
                if not (is_busy and waits):
                    self._is_down = is_busy
                    raise
                time.sleep(waits.pop(0))
            else:
                self._is_down = False
                return answer

    def _get(self, path: str, **query: Any) -> Any:
        """Sends a GET. It bypasses the client's methods, whose cache ignores the format and which omit the subject."""
        return self._request(self._client._rest_client.get, path, {n: v for n, v in query.items() if v is not None})

    def _get_if_there(self, path: str, **query: Any) -> Any:
        """None if this registry lacks the route or the thing, or does not show it to us."""
        try:
            return self._get(path, **query)
        except SchemaRegistryError as error:
            if error.http_status_code not in (_FORBIDDEN, _NOT_FOUND):
                raise
        return None

    def try_out(self) -> None:
        """Raises Unavailable unless the registry answers. It asks for an unused id, which any reader may do."""
        with suppress(_NotInRegistry), self._translating_errors():
            try:
                self._get(f"schemas/ids/{_HIGHEST_ID}")
            except SchemaRegistryError as error:
                if error.http_status_code != _FORBIDDEN:  # Redpanda's ACLs hide which ids exist
                    raise
                if self._get_if_there("subjects", limit=1) is None:
                    log.warning("%s answers 403 even for its subjects: check what its credentials allow", self._where)

    def fetch(self, schema_id: int | str, subject: str | None = None) -> Schema | None:
        """Returns the schema with this id or GUID, with its references. None if the registry lacks any of them.

        The subject tells the registry in which context to look, since each context numbers its own schemas.
        """
        if isinstance(schema_id, int) and not 0 < schema_id <= _HIGHEST_ID:
            return None
        with suppress(_NotInRegistry), self._translating_errors():
            try:
                if isinstance(schema_id, int):
                    return self._by_number(schema_id, subject)
                return self._by_guid(schema_id, subject)
            except SchemaRegistryError as error:
                if error.http_status_code not in _REFUSALS:
                    raise
                if {str(schema_id), "all"}.isdisjoint(self._skipped):
                    failure = SchemaForbidden if error.http_status_code == _FORBIDDEN else Unavailable
                    raise failure(self._explain_refusal(error, schema_id)) from None
        return None

    def _explain_refusal(self, error: SchemaRegistryError, schema_id: int | str) -> str:
        if isinstance(schema_id, int) and schema_id < _SHOWN_BELOW:
            way_past = f'If it refuses the schema {schema_id} for good, add that id to "skip.refused.ids"'
            return f"{self._explain(error)}. {way_past}"
        return (
            f"{self._explain(error).replace(str(schema_id), '***')}. The id is not shown, since it may be the start of "
            'a binary key or value. If the registry refuses it for good, set "skip.refused.ids" to all'
        )

    def _by_number(self, number: int, subject: str | None) -> Schema:
        path = f"schemas/ids/{number}"
        try:
            found = self._get(path, subject=subject)
        except SchemaRegistryError as error:
            if not (subject and self._may_ask_without_subject(error.http_status_code)):
                raise
            found, subject = self._get(path), None
        owner = found.get("subject")
        if found.get("references") and subject and not owner:  # older registries do not say where they found it
            owners = [each["subject"] for each in self._get_if_there(f"{path}/versions", subject=subject) or ()]
            owner = next((each for each in owners if each.endswith(f":{subject}")), None)
            owner = None if subject in owners else owner
        return self._with_references(found, _context_of(owner), path, {"subject": subject})

    def _may_ask_without_subject(self, status: int) -> bool:
        """Subjects may be named after records, not topics. But a 403 may hide the right schema in another context."""
        if status == _FORBIDDEN and "/contexts/" not in str(self._url):
            return not self._has_contexts()
        return status in (_FORBIDDEN, _NOT_FOUND)

    def _has_contexts(self) -> bool:
        """Whether the registry lists any context but the default one."""
        contexts = self._get_if_there("contexts")
        return isinstance(contexts, list) and any(map(_prefix, contexts))

    def _by_guid(self, guid: str, subject: str | None) -> Schema:
        path = f"schemas/guids/{guid}"
        try:
            found = self._get(path)
        except SchemaRegistryError as error:
            if error.http_status_code != _NOT_FOUND:
                raise
            self.try_out()  # tells a registry that is older than GUIDs from a wrong URL
            raise _NotInRegistry from None
        return self._with_references(
            found, self._context_of_guid(path, subject) if found.get("references") else "", path, {}
        )

    def _context_of_guid(self, path: str, subject: str | None) -> str:
        """A GUID is the same in every context, but what its references mean is not. Prefers the subject's context."""
        places = self._has_contexts() and self._get_if_there(f"{path}/ids")
        numbers = {_prefix(each["context"]): each["id"] for each in places} if isinstance(places, list) else {}
        contexts = sorted(numbers)
        for context in contexts if subject and len(contexts) > 1 else ():
            found = self._get_if_there(f"schemas/ids/{numbers[context]}", subject=f"{context}{subject}")
            if found and found.get("subject") == f"{context}{subject}":
                return context
        return contexts[0] if contexts else ""

    def _with_references(self, found: Any, context: str, path: str, query: dict[str, Any], depth: int = 0) -> Schema:
        """Builds the Schema that `path` answered with. A reference that names no context is in that schema's own."""
        if depth > _DEEPEST_REFERENCE:
            raise _NotInRegistry
        references = []
        for each in found.get("references") or ():
            subject = each["subject"] if each["subject"].startswith(":.") else context + each["subject"]
            its_path = f"subjects/{quote(subject, safe='')}/versions/{each['version']}"
            referred = self._get(its_path, deleted=True)
            its_context = _context_of(referred.get("subject")) or _context_of(subject)
            schema = self._with_references(referred, its_context, its_path, {"deleted": True}, depth + 1)
            references.append(Reference(each["name"], subject.removeprefix(_context_of(subject)), schema))
        kind, text = found.get("schemaType") or "AVRO", found["schema"]
        compiled = self._get(path, **query, format="serialized")["schema"] if kind == "PROTOBUF" else text
        return Schema(kind, text, tuple(references), None if compiled == text else compiled)

    def register(self, subject: str, schema: Schema, spare_subject: str) -> int:
        """Registers the schema and returns its id in this registry, or raises SchemaRefused.

        Versions arrive in any order, so one that is incompatible with `subject` is registered under `spare_subject`.
        """
        try:
            with self._translating_errors():
                return int(self._register(subject, schema, spare_subject)[1].schema_id)
        except _NotInRegistry:
            raise Unavailable(f'{self._where} has lost the subject "{subject}"') from None

    def _register(self, subject: str, schema: Schema, spare_subject: str) -> tuple[str, Any]:
        references = []
        for number, each in enumerate(schema.references):
            under, registered = self._register(each.subject, each.schema, f"{spare_subject}-{number}")
            references.append(SchemaReference(each.name, under, registered.version))
        own = ClientSchema(schema.text, schema.kind, references)
        for name in (subject, spare_subject):
            try:
                self._request(self._client.register_schema, name, own)
            except SchemaRegistryError as error:
                if error.http_status_code not in (_INCOMPATIBLE, _INVALID) or error.error_code == _READ_ONLY:
                    raise
                refusal = self._explain(error)
                if error.http_status_code == _INVALID:
                    break
            else:
                return name, self._request(self._client.lookup_schema, name, own)
        raise SchemaRefused(refusal)


def _context_of(subject: str | None) -> str:
    """The `:.eu:` of `:.eu:orders-value`. A subject in the default context has none."""
    return subject[: subject.find(":", 1) + 1] if subject and subject.startswith(":.") else ""


def _prefix(context: str) -> str:
    """From a context's name, such as `.eu`, to what its subjects begin with."""
    return f":.{name}:" if (name := context.strip(":").removeprefix(".")) else ""
