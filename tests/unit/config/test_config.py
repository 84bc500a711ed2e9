import codecs
import json

import jsonschema
import pytest
import yaml

from reservoird.common.errors import UsageError
from reservoird.common.units import Duration, Moment
from reservoird.config import loader
from reservoird.config.json_schema import json_schema
from reservoird.config.values import Name
from reservoird.decoding.conditions import Filter
from reservoird.kafka.connection.properties import check_property
from tests import reference

GOOD = """\
kafka:
  bootstrap.servers: broker:9092
topics:
  - name: orders
    samplers:
      all: {type: uniform, size: 10}
"""


@pytest.fixture
def load(tmp_path):
    def load(text, **environment):
        path = tmp_path / "r.yaml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return loader.load(path, check_property, environment)

    return load


@pytest.fixture
def problems(load, tmp_path):
    def problems(text, **environment):
        with pytest.raises(UsageError) as caught:
            load(text, **environment)
        return str(caught.value).replace(f"{tmp_path}/", "").splitlines()

    return problems


def test_defaults_and_paths_start_at_the_configs_folder(load, tmp_path):
    config = load(GOOD)
    assert (config.seed, config.group, str(config.http.listen)) == (0, "reservoird", "127.0.0.1:9464")
    assert config.state.dir == str(tmp_path / "state")
    assert config.outputs[Name("disk")].dir == str(tmp_path / "samples")
    assert config.topics[0].snapshot.every.seconds == 60


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("size: 10", "sise: 10", 'r.yaml:6: topics[0].samplers.all: unknown setting "sise"; did you mean "size"?'),
        ("size: 10", "size: 0", 'r.yaml:6: topics[0].samplers.all.size: got "0": must be at least 1'),
        ("size: 10", "size: 1.5", 'size: got "1.5": expected a whole number'),
        ("size: 10", "size: 1.000", "thousands or decimals"),
        ("size: 10", "size: 10000001", "must be at most 10,000,000"),
        ("size: 10", "size: [1]", "expected a single value, not a list"),
        ("size: 10", "size: 1, size: 2", '"size" is repeated; it is first given on line 6'),
        (", size: 10", "", 'topics[0].samplers.all: "size" is required'),
        ("uniform", "unifrom", 'did you mean "uniform"?'),
        ("type: uniform, ", "", '"type" is required: one of uniform'),
        ("size: 10", "size: 1, per: country", 'did you mean "value.country"?'),
        ("size: 10", "size: 1, window: 60", "a duration needs a unit"),
        ("size: 10", "size: 1, slide: 1m", "slide: needs a window"),
        ("size: 10", "size: 1, window: 1m, slide: 7s", "7s does not divide 1m"),
        ("size: 10", "size: 1, where: {value.a: {matches: '('}}", "not a regular expression"),
        ("all:", "../all:", "a name is used for a folder"),
        ("name: orders", "name: a/b", "topics[0].name: a topic's name has"),
        ("name: orders", "start: latest", 'topics[0]: give either "name" or "pattern"'),
        ("name: orders", "name: orders\n    start: yesterday", "expected earliest, latest, a date"),
        ("name: orders", "name: orders\n    snapshot: {to: [disc]}", 'unknown output "disc"; did you mean "disk"?'),
        ("broker:9092", "${NOPE}", "r.yaml:2: kafka.bootstrap.servers: the variable NOPE is not set"),
        ("bootstrap.servers", "bootstrap.server", 'did you mean "bootstrap.servers"?'),
        ("bootstrap.servers", "client.id", 'r.yaml:1: kafka: "bootstrap.servers" is required'),
        ("topics:", "state: {dir: a, topic: b}\ntopics:", "not both"),
        ("topics:", "http: {listen: '0.0.0.0:1', serve_samples: true}\ntopics:", "needs http.token"),
        ("topics:", "outputs: {o: {type: kafka, topic: '{topic}'}}\ntopics:", "would feed on itself"),
        ("topics:", "outputs: {o: {type: kafka, topic: '{x}'}}\ntopics:", "only {topic} and {sampler}"),
        ("topics:", "outputs: {a: {type: file}, b: {type: file}}\ntopics:", "give each output its own"),
        ("size: 10}", "size: 10", "is not valid YAML"),
        ("  bootstrap", "\tbootstrap", "r.yaml:2: is indented with a tab"),
        ("      all", "    \tall", "r.yaml:6: is indented with a tab"),
        ("  bootstrap", "\xa0\xa0bootstrap", "r.yaml:2: holds a no-break space"),
        ("servers: ", "servers:\xa0", "r.yaml:2: holds a no-break space"),
        ("kafka:", "```yaml\nkafka:", "r.yaml:1: has a Markdown fence"),
        (
            "size: 10",
            "size: 1, where: {value.a: \u201cNO\u201d}",
            "r.yaml:6: topics[0].samplers.all.where.value.a.eq: is in curly",
        ),
        ("size: 10", "size: 1, window: 1M", "minutes or months"),
        ("name: orders", "name: orders\n    start: 01/02/2026", "a date is year-month-day"),
        ("all:", "a/b:", 'r.yaml:6: topics[0].samplers: got "a/b": a name is used for a folder'),
        ("all:", "..:", "a name is used for a folder"),
        ("broker:9092", "!env B", "reads as a tag"),
        ("broker:9092", "${A:-${B}}", "expected ${VAR}"),
        ("broker:9092", "${file:absent}", "r.yaml:2: kafka.bootstrap.servers: absent cannot be read"),
        ("size: 10", "size: ${N}", "put quotes around ${VAR}"),
        ("topics:", "---\ntopics:", "r.yaml:4: holds a second YAML document"),
        ("topics:", "  sasl: {username: a}\ntopics:", "r.yaml:3: kafka.sasl: write each property's whole name"),
        ("topics:", "  sesion.timeout.ms: 1\ntopics:", "r.yaml:3: kafka.sesion.timeout.ms: unknown Kafka property"),
        (
            "topics:",
            "  security.protocol: SASL_SSL\ntopics:",
            "r.yaml:3: kafka.security.protocol: SASL needs sasl.mech",
        ),
        ("topics:", "  schema.registry.url: x\ntopics:", 'write it as "url" under schema_registry'),
        (GOOD, "", "r.yaml:1: is empty"),
        (GOOD, "# later\n---\n", "r.yaml:1: is empty"),
    ],
)
def test_a_mistake_gets_one_message_that_names_it(problems, old, new, expected):
    (message,) = problems(GOOD.replace(old, new))
    assert expected in message


def test_all_mistakes_are_told_at_once_in_order(problems):
    text = GOOD.replace("size: 10", "size: x") + "    snapshot: {to: [nowhere]}\nsead: 1\n"
    found = problems(text.replace("topics:", "  fetch.min.byte: 1\ntopics:"))
    assert [message.split(":")[1] for message in found] == ["3", "7", "8", "9"]


def test_variables_fill_values_and_cannot_add_yaml(load):
    text = GOOD.replace("broker:9092", "${B:-fallback:1}\n  client.id: ${ID}-$${x}").replace("10", '"${N}"')
    config = load(text, B="", ID="a: [b\n", N="7")
    assert config.kafka == {"bootstrap.servers": "fallback:1", "client.id": "a: [b\n-${x}"}
    assert config.topics[0].samplers[Name("all")].size == 7


def test_errors_never_show_what_a_variable_holds(problems):
    text = GOOD.replace("10", '"${S}"').replace("topics:", "  security.protocol: ${S}\ntopics:")
    found = problems(text, S="hunter22")
    assert len(found) == 2 and "hunter22" not in "".join(found)


@pytest.mark.parametrize(
    ("name", "matches"),
    [
        ("orders", True),
        ("other.thing", True),
        ("orders.all", False),
        ("orders.all.all", False),
        ("reservoird-manifests", False),
        ("our-state", False),
        ("__consumer_offsets", False),
        ("_schemas", False),
    ],
)
def test_a_pattern_matches_neither_internal_topics_nor_ours(load, name, matches):
    text = GOOD.replace("name: orders", "pattern: .*") + "outputs: {bus: {type: kafka}}\nstate: {topic: our-state}\n"
    assert bool(load(text).match(name)) == matches


def test_a_pattern_matches_the_whole_name(load):
    config = load(GOOD.replace("name: orders", "pattern: a|orders"))
    assert [name for name in ("a", "ab", "orders", "orders-1", "my-orders") if config.match(name)] == ["a", "orders"]


@pytest.mark.parametrize(("text", "ms"), [("90s", 90_000), ("1h30m", 5_400_000), ("5 min", 300_000), ("0.5s", 500)])
def test_durations(text, ms):
    assert Duration.parse(text).ms == ms == Duration.parse(str(Duration.parse(text))).ms


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Latest", "latest"),
        ("1h", 6_400_000),
        ("1h ago", 6_400_000),
        ("1970-01-02", 86_400_000),
        ("1970-01-01T02:00+01:00", 3_600_000),
    ],
)
def test_moments(text, expected):
    assert Moment.parse(text).resolve(now=10_000) == expected


def test_the_schema_takes_a_good_config_and_refuses_a_misspelt_one():
    validator = jsonschema.Draft202012Validator(json_schema())
    validator.check_schema(validator.schema)
    assert validator.is_valid(yaml.safe_load(GOOD))
    assert not validator.is_valid(yaml.safe_load(GOOD.replace("size", "sise")))


def test_the_reference_is_up_to_date():
    assert reference.PAGE.read_text("utf-8") == reference.page(), "run: python -m tests.reference"


ACCENTED = GOOD.replace("size: 10", "size: 10, where: {value.city: Tromsø €}")


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (b"", "cp1252"),
    ],
)
def test_a_file_means_the_same_however_it_was_saved(load, caplog, mark, encoding, line_end):
    assert load(mark + ACCENTED.replace("\n", line_end).encode(encoding)) == load(ACCENTED)
    warnings = [message.rpartition("/")[2] for message in caplog.messages]
    guessed = "r.yaml:6: is not UTF-8, so it was read as Windows-1252; save it as UTF-8"
    assert warnings == ([guessed] if encoding == "cp1252" else [])


def test_one_stray_byte_does_not_garble_a_utf8_file(problems):
    (message,) = problems(ACCENTED.encode() + b"# caf\xe9\n")
    assert message.startswith("r.yaml:7: is partly UTF-8")


@pytest.mark.parametrize(
    ("typed", "clean"),
    [
        ("{type: Uniform, size: 1e3}", "{type: uniform, size: 1000}"),
        ("{type: uniform, size: '1_000', replace: Yes}", "{type: uniform, size: 1000, replace: true}"),
        ("{type: uniform, size: 010}", "{type: uniform, size: 10}"),
        ("{type: Time-Decay, size: 1, half_life: 1h30m}", "{type: time_decay, size: 1, half_life: 5400s}"),
        ("{type: fraction, rate: 1%, window: 5 min}", "{type: fraction, rate: 0.01, window: 300s}"),
        ("{type: uniform, size: 1, per: key}", "{type: uniform, size: 1, per: [key]}"),
        ("*small", "{type: uniform, size: 1}"),
        ("{size: 3, <<: *small}", "{type: uniform, size: 3}"),
        ("{<<: [*hourly, *small]}", "{type: uniform, size: 2, window: 1h}"),
    ],
)
def test_a_sampler_means_the_same_however_it_was_typed(load, typed, clean):
    text = "x-anchors: [&small {type: uniform, size: 1}, &hourly {size: 2, window: 1h}]\n" + GOOD
    usual = "{type: uniform, size: 10}"
    assert load(text.replace(usual, typed)) == load(GOOD.replace(usual, clean))


@pytest.mark.parametrize("brokers", ["[a:1, b:2]", "\n    - a:1\n    - b:2"])
def test_brokers_may_be_a_list(load, brokers):
    assert load(GOOD.replace("broker:9092", brokers)) == load(GOOD.replace("broker:9092", "a:1,b:2"))


VALUES = ["NO", "no", "on", "010", "10", "12:30", "2026-01-31", "true", "null", False, True, 8, 10, 750, None]


@pytest.mark.parametrize(
    ("typed", "matching"),
    [
        ("NO", ["NO"]),
        ("on", ["on"]),
        ("010", ["010"]),
        ("12:30", ["12:30"]),
        ("2026-01-31", ["2026-01-31"]),
        ("[NO, on, 010, 12:30]", ["NO", "on", "010", "12:30"]),
        ("{ne: NO, in: [NO, no]}", ["no"]),
        ("1e1", ["10", 10]),
        ("'10'", ["10"]),
        ("True", ["true", True]),
        ("null", [None]),
        ("'null'", ["null"]),
    ],
)
def test_a_bare_value_in_a_filter_means_what_was_typed(load, typed, matching):
    config = load(GOOD.replace("size: 10", f"size: 10, where: {{value.a: {typed}}}"))
    (condition,) = config.topics[0].samplers[Name("all")].where.values()
    assert json.dumps(list(filter(Filter(condition).holds, VALUES))) == json.dumps(matching)


LAUGHS = "x-0: &a0 [a, a]\n" + "".join(f"x-{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))
PAST_A_LIMIT = {
    "larger than the limit of 1 MB": "#" * 1_000_000,
    "nested more than 32 levels": "x-a: " + "[" * 32 + "]" * 32,
    "more than 100,000 values once": LAUGHS,
    "aliases are expanded": f"x-a: [&a {'a' * 100_000}{', *a' * 100}]",
    "more than 300 properties": "outputs: {o: {type: kafka, kafka: {"
    + "".join(f"p{n}: 1, " for n in range(301))
    + "}}}",
}


@pytest.mark.parametrize("expected", PAST_A_LIMIT)
def test_a_file_past_a_limit_is_refused(problems, expected):
    (message,) = problems(GOOD + PAST_A_LIMIT[expected])
    assert expected in message


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_secret_may_be_in_a_file_beside_the_config(load, tmp_path, encoding):
    (tmp_path / "password").write_bytes(" pä#ss ${X}\r\n".encode(encoding))
    config = load(GOOD.replace("topics:", "  sasl.password: ${file:password}\ntopics:"))
    assert config.kafka["sasl.password"] == " pä#ss ${X}"
    assert "pä#ss" not in repr(config)


@pytest.mark.parametrize(
    "kafka",
    [
        "{bootstrap.servers: b, sasl.password:hunter22}",
        "{bootstrap.servers: b, sasl.password=hunter22}",
        "{bootstrap.servers: b, sasl.password: abc,hunter22}",
        "{bootstrap.servers: b, sasl.pasword: hunter22}",
        "{bootstrap.servers: b, sasl.password: *hunter22}",
        "{bootstrap.servers: b, sasl.password: !hunter22 }",
        "{bootstrap.servers: b, sasl.password: 'hunter22}",
        "{bootstrap.servers: b, sasl.password: '${hunter22'}",
        "sasl.password=hunter22",
    ],
)
def test_a_mistyped_secret_is_not_quoted(problems, kafka):
    (message,) = problems(GOOD.replace("\n  bootstrap.servers: broker:9092", f" {kafka}"))
    assert "hunter22" not in message
