"""`measures` in the config: what is refused, and what they leave unchanged."""

import pytest
import yaml

from reservoird.common.errors import UsageError
from reservoird.config.loader import load
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.reading.codec_factory import codec_for
from tests.support.engine import EVERY_TYPE, Engine

UNIFORM = EVERY_TYPE["uniform"]


@pytest.fixture
def config_of(tmp_path):
    """The measures are the last lines of the file."""

    def config_of(measures, sampler=UNIFORM, **topic):
        topics = [{"name": "t", **topic, "samplers": {"s": sampler | {"measures": measures}}}]
        config = {"kafka": {"bootstrap.servers": "unused"}, "redact_secret": "x" * 40, "topics": topics}
        (tmp_path / "c.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
        return load(tmp_path / "c.yaml", lambda *_: None)

    return config_of


@pytest.mark.parametrize(
    ("measure", "sampler", "topic", "expected"),
    [
        ("maen(value.a)", "uniform", {}, 'did you mean "mean(value.a)"?'),
        ("sum(vaule.a)", "uniform", {}, 'did you mean "value.a"?'),
        ("share(value.a=>5)", "uniform", {}, 'did you mean "value.a>=5"?'),
        ("share(value.a=\ud800)", "uniform", {}, ""),
        ("count", "time_decay", {}, "time_decay favours recent records, so it cannot give a count"),
        ("sum(value.a)", "recency_biased", {}, "cannot give a sum"),
        ("mean(value.a)", "distinct", {}, "distinct keeps no records"),
        ("mean(value.a)", "uniform", {"format": "text"}, "a value in text has no fields"),
        ("sum(size)", "uniform", {"redact": {"key": "hash"}}, "size cannot be measured under redact"),
        ("share(size>9)", "uniform", {"redact": {"value.b": "mask"}}, "size cannot be measured under redact"),
        ("p99(value.a)", "uniform", {"redact": {"value.a": "mask"}}, "value.a is redacted"),
        ("share(value.a=bob)", "uniform", {"redact": {"value.a": "hash"}}, "value.a is redacted"),
        ("share(value.b.a)", "uniform", {"redact": {"value..a": "drop"}}, "the rule for value..a covers it"),
        ("share(value~bob)", "uniform", {"redact": {"value.a": "drop"}}, "value is redacted"),
        ("mean(value.a)", "uniform", {"redact": {"keep": ["value.b"]}}, "add it to keep"),
    ],
)
def test_a_wrong_measure_is_an_error_on_its_line(config_of, tmp_path, measure, sampler, topic, expected):
    with pytest.raises(UsageError) as refusal:
        config_of({"a.b": measure}, EVERY_TYPE[sampler], **topic)
    lines = len((tmp_path / "c.yaml").read_text().splitlines())
    assert f"c.yaml:{lines}: " in str(refusal.value)
    assert expected in str(refusal.value)


@pytest.mark.parametrize("name", [" ", "a\x1b[2J", "a\nb", "x" * 101])
def test_a_name_must_be_short_and_printable(config_of, name):
    with pytest.raises(UsageError, match="printable"):
        config_of({name: "count"})


def spec_of(config):
    (topic,) = config.topics
    return SamplerSpec("t", "s", *topic.samplers.values(), 0, codec_for(config, topic))


def test_measures_change_no_fingerprint_even_on_a_side_with_a_format(config_of):
    specs = [spec_of(config_of(measures, format="json")) for measures in ({}, {"m": "mean(value.a)"}, {"n": "count"})]
    assert len({spec.fingerprint for spec in specs}) == 1
    assert not specs[1].settings.paths, "the scan would decode every record"
    assert "measures" not in specs[0].shown_settings
    assert specs[1].shown_settings["measures"] == {"m": "mean(value.a)"}


def test_a_pattern_that_may_quote_a_redacted_field_is_masked(config_of):
    measures = {"bob": "share(value.user~bob@example.org)", "errors": "share(value.status>=500)"}
    spec = spec_of(config_of(measures, redact={"value..email": "mask"}))
    assert spec.shown_settings["measures"] == measures | {"bob": "share(value.user ***)"}


def test_a_sampler_that_favours_recent_records_takes_the_other_measures():
    assert Engine(EVERY_TYPE["time_decay"] | {"measures": {"m": "median(value.a)"}}).spec.settings.measures
