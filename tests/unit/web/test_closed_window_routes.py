"""The newest closed window, on the pages and in the API."""

import json

import pytest

from reservoird.config.model import Http
from reservoird.engine.diagnostics.standing_warning import StandingWarning
from reservoird.engine.status import SamplerStatus, Status, TopicStatus
from reservoird.web.routes import Routes
from tests.support.engine import MIDNIGHT, Engine, settings_of, stamped

PLAIN = {"type": "uniform", "size": 60}
API, PAGE = "/api/v1/samples/t/s", "/samples/t/s"


@pytest.fixture
def status():
    engine = Engine(PLAIN | {"window": "1m"}).feed(stamped([MIDNIGHT] * 70 + [MIDNIGHT + 61_000] * 3))
    closed, newest = engine.snapshots()
    closed.manifest["window"]["partial"], newest.manifest["window"]["partial"] = True, False
    samplers = {
        "s": SamplerStatus(engine.spec.settings, latest=newest, latest_complete=closed),
        "young": SamplerStatus(engine.spec.settings, latest=newest),
        "plain": SamplerStatus(
            settings_of(PLAIN), warnings=[StandingWarning("start_ignored", "", "ignores its new <start>")]
        ),
    }
    return Status(topics={"t": TopicStatus(samplers=samplers, publishes=True)})


def get(status, target, serve_samples=True):
    response = Routes(status, lambda: Http(serve_samples=serve_samples)).answer(target, "localhost", None)
    return response.status, b"".join(response.body).decode()


@pytest.mark.parametrize(("query", "size"), [("", 3), ("?window=complete", 60)])
def test_every_route_serves_the_window_asked_for(status, query, size):
    assert len(json.loads(get(status, API + query)[1])["records"]) == size
    assert len(get(status, f"{API}/records.jsonl{query}")[1].splitlines()) == size
    assert json.loads(get(status, f"{API}/profile{query}")[1])["records"] == size
    assert ("is partial" in get(status, PAGE + query)[1]) == bool(query)


def test_the_pages_link_it_and_their_links_stay_in_it(status):
    assert 'href="?window=complete"' in get(status, PAGE)[1]
    page = get(status, f"{PAGE}?window=complete")[1]
    assert "records.jsonl?window=complete" in page and "?window=complete&amp;page=2" in page
    assert 'href="samples/t/s?window=complete"' in get(status, "/")[1]
    front = get(status, "/", serve_samples=False)[1]
    assert "holding 60 of 70" in front and ">partial<" in front and "window=complete" not in front
    assert "t/plain ignores its new &lt;start&gt;" in front


@pytest.mark.parametrize(
    ("target", "code", "reason"),
    [
        ("s?window=open", 400, "window must be"),
        ("s?window=", 400, "window must be"),
        ("young?window=complete", 404, "no closed window yet"),
        ("plain?window=complete", 404, "has no window"),
    ],
)
def test_refusals_say_why(status, target, code, reason):
    for prefix in ("/api/v1/samples/t/", "/samples/t/"):
        answer = get(status, prefix + target)
        assert answer[0] == code and reason in answer[1]
