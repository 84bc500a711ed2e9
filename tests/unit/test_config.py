import jsonschema
import pytest
import yaml

from reservoird.config import loader
from reservoird.config.schema import json_schema
from reservoird.config.values import Name
from reservoird.errors import UsageError
from reservoird.kafka.properties import vet
from reservoird.units import Duration, Moment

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
        path.write_text(text)
        return loader.load(path, vet, environment)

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
