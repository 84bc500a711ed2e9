"""`check` warns of samplers that take much memory even if their records are tiny."""

import json
from types import SimpleNamespace

import pytest

from reservoird.cli.support.sizing import print_bounds
from reservoird.config.loader import load


def warnings_for(sampler, partitions, folder, caplog):
    samplers = {"small": {"type": "uniform", "size": 5}, "tried": sampler}
    settings = {"kafka": {"bootstrap.servers": "unused"}, "topics": [{"name": "t", "samplers": samplers}]}
    (path := folder / "reservoird.yaml").write_text(json.dumps(settings))
    metadata = partitions and SimpleNamespace(topics={"t": SimpleNamespace(partitions=partitions)})
    print_bounds(load(path, lambda *_: None), metadata)
    return caplog.text


@pytest.mark.parametrize(
    ("sampler", "partitions", "gigabytes"),
    [
        ({"type": "uniform", "size": 10_000_000, "replace": True}, None, 10),
        ({"type": "uniform", "size": 1_000_000, "replace": True}, 8, 8),
        ({"type": "uniform", "size": 1, "per": "key", "max_groups": 100_000}, 100, 20),
        ({"type": "distinct", "field": "key", "capacity": 64, "per": "value.a", "max_groups": 100_000}, 50, 10),
    ],
)
def test_a_huge_state_is_named(sampler, partitions, gigabytes, tmp_path, caplog):
    text = warnings_for(sampler, partitions, tmp_path, caplog)
    assert f"about {gigabytes} GB of memory" in text
    assert "The largest is t/tried" in text


def test_a_thousand_groups_of_a_thousand_records_pass(tmp_path, caplog):
    assert not warnings_for({"type": "uniform", "size": 1000, "per": "key"}, 100, tmp_path, caplog)
