"""The HTTP routes: metrics, health checks, the status page and the API."""

import re
from collections.abc import Callable, Sequence
from http import HTTPStatus
from importlib.resources import files
from typing import Any, NamedTuple
from urllib.parse import parse_qs, unquote

import msgspec
from prometheus_client import generate_latest

from reservoird.common.errors import Unavailable
from reservoird.config.model import Http
from reservoird.engine.snapshot import Snapshot
from reservoird.engine.status import SamplerStatus, Status, TopicStatus
from reservoird.web.auth import has_token, names_loopback
from reservoird.web.metrics import registry_for
from reservoird.web.overview import overview
from reservoird.web.rate_limits import CachedAnswer
from reservoird.web.sample_cache import SampleCache, ServedSnapshot

_TEXT, _HTML, _JSON = "text/plain; charset=utf-8", "text/html; charset=utf-8", "application/json"
_STATIC = {
    "/static/style.css": "text/css",
    "/static/measures.css": "text/css",
    "/static/profile.css": "text/css",
    "/static/refresh.js": "text/javascript",
    "/static/icon.svg": "image/svg+xml",
}
_SAMPLE = re.compile(r"/samples/([^/]+)/([^/]+)()|/api/v1/samples/([^/]+)/([^/]+)(/profile|/records\.jsonl|)")


class Response(NamedTuple):
    """An HTTP response. The body is in pieces, so that a large sample is never copied."""

    body: Sequence[bytes]
    kind: str = _TEXT
    status: HTTPStatus = HTTPStatus.OK
    headers: dict[str, str] = {}  # noqa: RUF012


class _HttpError(Exception):
    """Ends a request with this status and reason."""

    def __init__(self, status: HTTPStatus, reason: str) -> None:
        super().__init__(reason)
        self.status = status


def _json(value: Any) -> Response:
    return Response([msgspec.json.encode(value), b"\n"], _JSON)


class Routes:
    """Checks a request's access, and answers it from the daemon's `Status`. All of the server's threads call it."""

    def __init__(self, status: Status, settings: Callable[[], Http]) -> None:
        """`settings` returns the current HTTP settings, which a reload may change."""
        self._status = status
        self._settings = settings
        self._checks = {"/-/healthy": status.why_unhealthy, "/-/ready": status.why_unready}
        registry = registry_for(status)
        self._metrics = CachedAnswer(lambda: generate_latest(registry))
        self._overview = CachedAnswer(lambda: overview(status))
        self._cached_status_page = CachedAnswer(self._status_page)
        self._samples = SampleCache()

    def answer(self, target: str, host: str | None, authorization: str | None) -> Response:
        path, _, query = target.partition("?")
        if path == "/metrics":
            return Response([self._metrics()], "text/plain; version=0.0.4; charset=utf-8")
        if path in self._checks:
            reason = self._checks[path]()
            status = HTTPStatus.SERVICE_UNAVAILABLE if reason else HTTPStatus.OK
            return Response([f"{reason or 'ok'}\n".encode()], status=status)
        try:
            settings = self._settings()
            if settings.token and not has_token(authorization, settings.token.revealed):
                raise _HttpError(HTTPStatus.UNAUTHORIZED, "give http.token as a Bearer token, or as the password")
            return self._answer_authorized(path, query, host, settings)
        except (_HttpError, Unavailable) as error:
            status = error.status if isinstance(error, _HttpError) else HTTPStatus.SERVICE_UNAVAILABLE
            challenge = {"WWW-Authenticate": 'Basic realm="reservoird", charset="UTF-8"'} if status == 401 else {}
            response = _json({"error": str(error)}) if path.startswith("/api/") else Response([f"{error}\n".encode()])
            return response._replace(status=status, headers=challenge)

    def _answer_authorized(self, path: str, query: str, host: str | None, settings: Http) -> Response:
        if path == "/":
            return Response([self._cached_status_page()], _HTML)
        if path in _STATIC:
            return Response([files(__package__).joinpath(path[1:]).read_bytes()], _STATIC[path])
        if path == "/api/v1/status":
            return _json(self._overview())
        if path in ("/api/v1/samples", "/api/v1/samples/"):
            return _json([sampler for topic in self._overview()["topics"] for sampler in topic["samplers"]])
        if not (found := _SAMPLE.fullmatch(path)):
            raise _HttpError(HTTPStatus.NOT_FOUND, "not found")
        if not settings.serve_samples:
            raise _HttpError(HTTPStatus.FORBIDDEN, "sampled data is served only with http.serve_samples: true")
        if not settings.token and not names_loopback(host):
            raise _HttpError(HTTPStatus.FORBIDDEN, "without http.token, sampled data is served only to localhost")
        topic, name, part = (unquote(group) for group in found.groups() if group is not None)
        known = self._status.topics.get(topic)
        sampler = known.samplers.get(name) if known else None
        if not (known and sampler):
            raise _HttpError(HTTPStatus.NOT_FOUND, "no such topic or sampler")
        closed = _asks_for_closed_window(query)
        with self._samples.open(_choose_snapshot(known, sampler, closed)) as served:
            if path.startswith("/api/"):
                return _sample_api(served, part, query)
            return _sample_page(served, query, closed, sampler.latest if closed else sampler.latest_complete)

    def _status_page(self) -> bytes:
        from reservoird.web.pages import status_page  # a daemon that nobody looks at never loads the templates

        return status_page(self._overview(), self._settings().serve_samples)


def _asks_for_closed_window(query: str) -> bool:
    values = parse_qs(query, keep_blank_values=True).get("window", [])
    if set(values) - {"complete"}:
        raise _HttpError(HTTPStatus.BAD_REQUEST, 'window must be "complete"; leave it out for the newest snapshot')
    return bool(values)


def _choose_snapshot(topic: TopicStatus, sampler: SamplerStatus, closed: bool) -> Snapshot:
    if closed and not sampler.settings.window:
        raise _HttpError(HTTPStatus.NOT_FOUND, "this sampler has no window; leave out window=complete")
    if snapshot := sampler.latest_complete if closed else sampler.latest:
        return snapshot
    if not topic.publishes:
        raise _HttpError(HTTPStatus.NOT_FOUND, "another replica publishes this topic")
    raise _HttpError(HTTPStatus.NOT_FOUND, "it has no closed window yet" if closed else "it has no snapshot yet")


def _sample_page(served: ServedSnapshot, query: str, closed: bool, other: Snapshot | None) -> Response:
    from reservoird.web.pages import sample_page

    return Response([sample_page(served, _whole_number(query, "page", 1), closed, other)], _HTML)


def _sample_api(served: ServedSnapshot, part: str, query: str) -> Response:
    if part == "/profile":
        return _json(served.profile)
    if part:
        spec = served.snapshot.spec  # both names are of letters, digits and "._-"
        saved_as = {"Content-Disposition": f'attachment; filename="{spec.topic}.{spec.name}.jsonl"'}
        return Response(served.lines, "application/x-ndjson", headers=saved_as)
    lines = served.lines[_whole_number(query, "offset", 0) :][: _whole_number(query, "limit", len(served.lines))]
    parts = [b","] * max(0, 2 * len(lines) - 1)
    parts[::2] = lines  # shared by all clients, and never copied
    return Response([b'{"manifest":', served.manifest, b',"records":[\n', *parts, b"]}\n"], _JSON)


def _whole_number(query: str, name: str, default: int) -> int:
    text = parse_qs(query).get(name, [str(default)])[-1]
    if not re.fullmatch(r"[0-9]{1,18}", text):
        raise _HttpError(HTTPStatus.BAD_REQUEST, f"{name} must be a whole number")
    return int(text)
