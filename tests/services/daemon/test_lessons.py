"""Nothing that was taught is lost."""

import errno
import gc
import shutil

import numpy as np
import pytest

from runtime.mapping.teacher import Teacher
from services.taught.files import load_route, route_names, route_path, spare_path
from tests.scenes import SAMPLES
from tests.services.daemon.wire import Wire, until

OLD = (SAMPLES / "taught-v1.npz").read_bytes()


@pytest.fixture
def lesson(bench, short_path):
    """It is to replace the route `hall`, and has gone 0.3 m."""
    (folder := short_path / "routes").mkdir()
    shutil.copyfile(SAMPLES / "taught-v1.npz", folder / "hall.npz")
    robot = bench("sim", routes={"folder": folder})
    robot.run(0.1)
    wire = Wire(robot)
    assert wire.ask("teach", name="hall", replace=True)["ok"]
    robot.ask("follow", [(0.6, 0)])
    robot.run(5, lambda tick: tick.taught_length > 0.3)
    return robot, wire, folder


@pytest.mark.parametrize("ending", ["disconnect", "route stopped", "service closed"])
def test_an_unfinished_lesson_is_kept_beside_the_whole_route(lesson, ending):
    robot, wire, folder = lesson
    if ending == "disconnect":
        wire.close()
        until(robot, lambda: len(route_names(folder)) == 2)
    elif ending == "route stopped":
        wire.ask("stop")
        assert "end of its route" in wire.ask("finish")["taught"]["cut_short"]
    else:
        robot.daemon.close()
    assert (folder / "hall.npz").read_bytes() == OLD
    assert load_route(folder / "hall-unfinished-1.npz").length > 0.29


def test_a_failed_save_is_tried_again_and_the_replaced_route_is_kept(lesson, monkeypatch):
    def full_disk(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    robot, wire, folder = lesson
    robot.run(5, lambda tick: not tick.is_driving)
    with monkeypatch.context() as patch:
        patch.setattr(np, "savez_compressed", full_disk)
        assert "No space left" in wire.ask("finish")["message"]
        wire.close()
        assert "--retry" in Wire(robot).ask("teach", name="yard")["message"]
    robot.run(0)
    assert "not saved" in Wire(robot).ask("status")["status"]["warnings"][0]
    assert [path.read_bytes() for path in folder.iterdir() if "site.db" not in path.name] == [OLD]

    taught = Wire(robot).ask("finish", name="hall")["taught"]
    assert load_route(folder / "hall.npz").length == taught["length"] == pytest.approx(0.6, abs=0.02)
    assert taught["replaced"] == str(folder / "hall-replaced-1.npz")
    assert (folder / "hall-replaced-1.npz").read_bytes() == OLD


def test_a_saved_lesson_leaves_the_memory(lesson):
    def teachers():
        gc.collect()
        return sum(type(item) is Teacher for item in gc.get_objects())

    robot, wire, _ = lesson
    while_teaching = teachers()
    assert wire.ask("finish")["ok"]
    robot.run(1)
    assert teachers() == while_teaching - 1


def test_a_spare_name_is_one_that_a_route_may_have(tmp_path):
    (first := spare_path(route_path(tmp_path, "é" * 50), "unfinished")).touch()
    second = spare_path(route_path(tmp_path, "é" * 50), "unfinished")
    assert first != second == route_path(tmp_path, second.stem)
