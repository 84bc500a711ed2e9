"""What a folder takes, whoever writes to it."""

from concurrent.futures import ThreadPoolExecutor, wait

import pytest

from reservoird.common.errors import Unavailable
from reservoird.config.outputs import FileOutputSettings
from reservoird.outputs.file_output import FileOutput
from reservoird.outputs.published_windows import OverlapsPublishedWindow
from tests.support.deliveries import ids, refuse, window
from tests.support.snapshots import read_snapshot, snapshot_paths


def write(folder, *deliveries, **settings):
    output = FileOutput(FileOutputSettings(dir=str(folder), **settings))
    return [output.write(delivery) for delivery in deliveries]


def published(folder):
    return [path.name for path in snapshot_paths(folder, "t", "s")]


def test_what_a_crash_left_half_written_is_removed(tmp_path):
    write(tmp_path, window(0))
    data = tmp_path / "t/s/.data"
    (data / "half-written").mkdir()
    (data / "half-written/records.jsonl").write_text("{")
    (data / "link-1").symlink_to("snapshots/none")

    write(tmp_path, window(1))

    assert sorted(data.iterdir()) == [read_snapshot(path).path for path in snapshot_paths(tmp_path, "t", "s")]


@pytest.mark.parametrize("later", [window(0, records=1), window(0, size=3), window(0, complete=False, records=9)])
def test_a_closed_window_is_neither_replaced_nor_joined_by_another(tmp_path, later):
    write(tmp_path, first := window(0))
    assert write(tmp_path, later) == [None]
    assert published(tmp_path) == ids(first) and read_snapshot(tmp_path / "t/s/latest").manifest["seen"] == 3


def test_a_window_that_would_repeat_part_of_a_closed_one_is_refused(tmp_path):
    write(tmp_path, window(0))
    with pytest.raises(OverlapsPublishedWindow, match="up to 2020-01-01T00:01:00Z"):
        write(tmp_path, window(0, width=2))


def ask_where_to_go_on(folder, delivery):
    return FileOutput(FileOutputSettings(dir=str(folder))).last_closed(delivery.history)


@pytest.mark.parametrize("earlier", [[], [window(1)]])
def test_a_stale_publisher_closes_no_window_once_a_changed_sampler_has_asked(tmp_path, earlier):
    stale, changed = (each._replace(confirm_publisher=refuse) for each in (window(2), window(2, width=2)))
    write(tmp_path, *earlier)
    ask_where_to_go_on(tmp_path, changed)

    with pytest.raises(Unavailable, match="not the publisher"):
        write(tmp_path, stale)
    write(tmp_path, changed)

    assert published(tmp_path) == ids(*earlier, changed)


def test_the_rightful_publisher_goes_on_if_the_sampler_that_asked_never_began(tmp_path):
    ask_where_to_go_on(tmp_path, window(0, width=2))
    write(tmp_path, first := window(0), second := window(1)._replace(confirm_publisher=refuse))
    assert published(tmp_path) == ids(first, second)


def test_a_changed_sampler_waits_for_a_window_that_is_about_to_appear(tmp_path):
    changed, answers = window(0, width=2), []
    ask_where_to_go_on(tmp_path, changed)
    with ThreadPoolExecutor(1) as other_process:

        def ask_meanwhile():
            answers.append(other_process.submit(ask_where_to_go_on, tmp_path, changed))
            wait(answers, timeout=0.1)

        write(tmp_path, last := window(0)._replace(confirm_publisher=ask_meanwhile))

    assert answers[0].result().id == last.snapshot.id


def test_an_old_open_window_stays_until_its_successor_is_written(tmp_path):
    old, new = ([window(start, False, size=size) for start in (0, 1)] for size in (2, 3))
    write(tmp_path, *old, new[0])
    assert published(tmp_path) == ids(new[0], old[1])
    write(tmp_path, new[1])
    assert published(tmp_path) == ids(*new)


def test_keep_never_removes_the_newest_closed_window(tmp_path):
    write(tmp_path, window(0), closed := window(1), window(2, False), newest := window(3, False), keep=2)
    assert published(tmp_path) == ids(closed, newest)
    assert read_snapshot(tmp_path / "t/s/latest-complete").manifest["id"] == closed.snapshot.id
