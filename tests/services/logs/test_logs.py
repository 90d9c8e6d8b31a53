import gc
import json
import re
import shutil
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap.records import ChunkIndex

from hal.bases.settings import example_base
from runtime import InputError, Trajectory
from services.logs import checkpoint, writer
from services.logs.reader import Log
from services.logs.replay import replay
from services.logs.schemas import CHANNELS
from services.offline.recordings import open_frames
from services.simulation.scenario import Scenario
from services.simulation.trial import run_trial
from tests.scenes import SAMPLES


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    """Through a real driver, with dropped frames and a hold."""
    path = tmp_path_factory.mktemp("log") / "run.mcap"
    scenario = Scenario(base=example_base("kobuki"), camera={"drop_rate": 0.2, "blackouts": [(1.0, 0.7)]})
    run_trial(Trajectory.from_waypoints([(0.6, 0.1)]), scenario, log=path, has_images=True)
    return path


def test_replay_is_exact_and_other_settings_differ(trajservo, tmp_path, log):
    same = trajservo("replay", log, "--json")
    assert (same.returncode, json.loads(same.stdout)["identical"]) == (0, True)
    other = json.loads(trajservo("replay", log, "--controller", "ts", "--json").stdout)
    assert other["max_v_difference"] > 0.001
    assert (tmp_path / other["plot"]).is_file()


@pytest.mark.parametrize(
    ("version", "why"), [(2, "an earlier release wrote this log"), (3, "other code wrote this log")]
)
def test_a_replay_that_cannot_be_exact_starts_from_the_handover_and_says_why(
    bench, short_path, monkeypatch, version, why
):
    robot = bench("sim", log={"folder": short_path / "logs", "images": True})
    robot.run(0.5)
    robot.set_off(seconds=0.5).daemon.close()
    opened = Log(robot.daemon.robot.recorder.newest)
    monkeypatch.setattr(checkpoint, "code_digest", lambda: "of another release")
    monkeypatch.setattr(opened, "version", version)
    summary = replay(opened, opened.setup).summary()
    assert (summary["identical"], why in summary["why_not"]) == (False, True)
    assert summary["max_v_difference"] < 0.02


def indices_in_memory():
    return sum(type(each) is ChunkIndex for each in gc.get_objects())


def test_a_long_log_keeps_its_whole_index_but_not_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(writer.os, "fdatasync", lambda _: None)
    file, before = writer.LogFile(tmp_path / "long.mcap", 0.0), indices_in_memory()
    for number in range(200):
        file.write(number, float(number), [("/timing", {"compute_time": 0.001})])
    assert indices_in_memory() - before < 10
    file.close()
    with file.path.open("rb") as stream:
        assert len(make_reader(stream).get_summary().chunk_indexes) == 200
    assert [path.name for path in tmp_path.iterdir()] == ["long.mcap"]


def test_each_run_of_a_service_replays_by_itself(bench, short_path):
    robot = bench(log={"folder": short_path / "logs", "images": True}).set_off(seconds=0.5)
    robot.body.bumper = True
    robot.run(0.2)
    robot.body.bumper = False
    robot.run(0.2)
    for action, route in (
        ("reset", None),
        ("follow", [(1, 0)]),
        ("pause", None),
        ("resume", None),
        ("follow", [(1, 1)]),
    ):
        robot.ask(action, route)
        robot.run(0.3)
    robot.emulator.unplug()
    robot.run(0.2)
    robot.daemon.close()
    logs = [Log(path) for path in (short_path / "logs").iterdir()]
    assert len(logs) == 2
    for opened in logs:
        comparison = replay(opened, opened.setup)
        assert comparison.summary()["identical"]
        assert comparison.logged.any()


def test_a_standard_reader_finds_every_channel_with_its_schema(log):
    with log.open("rb") as file:
        seen = {channel.topic: (schema, message) for schema, channel, message in make_reader(file).iter_messages()}
    assert seen.keys() == CHANNELS.keys() - {"/joints", "/camera/depth", "/camera/gyro"}
    for schema, message in seen.values():
        assert json.loads(message.data).keys() <= json.loads(schema.data)["properties"].keys()
    assert seen["/camera/left"][0].name == "foxglove.CompressedImage"
    assert next(open_frames(log).frames()).left.shape == (480, 640)


@pytest.mark.parametrize("tail", [b"", bytes(4096)])
def test_a_log_cut_anywhere_opens_up_to_its_last_second(tmp_path, tail):
    whole = SAMPLES / "log-v1.mcap"
    data, ticks = whole.read_bytes(), list(Log(whole).ticks())
    times, cut = [tick.messages["/timing"]["now"] for tick in ticks], tmp_path / "cut.mcap"
    for size in np.random.default_rng(0).integers(3000, len(data), 25):
        cut.write_bytes(data[:size] + tail)
        kept = list(Log(cut).ticks())
        assert [tick.messages for tick in kept] == [tick.messages for tick in ticks[: len(kept)]]
        assert times[min(len(kept), len(times) - 1)] - times[0] > (times[-1] - times[0]) * size / len(data) - 1
    for size in (0, 5, 300):
        cut.write_bytes(data[:size])
        with pytest.raises(InputError, match=r"not a trajservo log|cut off"):
            Log(cut)


def test_version_1_opens_whole():
    opened = Log(SAMPLES / "log-v1.mcap")
    ticks = list(opened.ticks())
    assert [tick.number for tick in ticks] == list(range(len(ticks)))
    assert (opened.rig.baseline, opened.setup.controller) == (0.05, "uts-full")
    assert ticks[0].decoded_requests()[0].route.length == pytest.approx(0.25)
    assert ticks[-1].reading().odometry.x == pytest.approx(0.25, abs=0.01)
    assert ticks[-1].messages["/state"]["state"] == "arrived"
    with pytest.raises(InputError, match="no images"):
        replay(opened, opened.setup)


@pytest.mark.parametrize("trouble", ["full", "stuck", "faulty"])
def test_a_full_or_stuck_disk_costs_log_data_and_not_control(bench, short_path, monkeypatch, trouble):
    freed = threading.Event()
    if trouble == "full":
        monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=0))
    elif trouble == "faulty":
        monkeypatch.setattr(writer.LogFile, "write", None)
    else:
        monkeypatch.setattr(writer.os, "fdatasync", lambda _: freed.wait())
    robot = bench("sim", log={"folder": short_path / "logs"})
    robot.daemon.robot.recorder.may_wait = False  # as on a real robot
    assert robot.set_off([(1.0, 0)]).run(6, lambda tick: not tick.is_driving).state == "arrived"
    freed.set()
    assert any("log" in warning for warning in robot.daemon.mailbox.status()["warnings"])


def test_the_folder_stays_under_its_limit_and_other_files_are_safe(bench, short_path):
    (folder := short_path / "logs").mkdir()
    (folder / "keep-me.mcap").write_bytes(b"mine")
    robot = bench("sim", log={"folder": folder, "images": True, "max_megabytes": 8}).set_off(seconds=2)
    robot.daemon.close()
    assert 4e6 < sum(path.stat().st_size for path in folder.iterdir()) < 9e6
    assert (folder / "keep-me.mcap").exists()
    last = Log(robot.daemon.robot.recorder.newest)
    with pytest.raises(InputError, match="later part"):
        replay(last, last.setup)


def test_a_report_shows_each_hold_with_its_picture_and_names_as_text(trajservo, tmp_path, log):
    shutil.copyfile(log, tmp_path / "<b>run.mcap")
    assert trajservo("report", "<b>run.mcap", "--out", "page.html").returncode == 0
    page = (tmp_path / "page.html").read_text()
    assert "<h1>&lt;b&gt;run.mcap</h1>" in page
    assert page.count("<th>hold<td>vision lost: ") == page.count('src="data:image/jpeg') == 1
    assert "http" not in re.sub(r'"data:[^"]*"', "", page)


def test_a_long_route_is_logged_in_small_parts_and_read_whole(tmp_path):
    route, path = Trajectory.from_timed([(0, 0, 0), (300, 3, 0), (600, 6, 0)]), tmp_path / "run.mcap"
    run_trial(route, Scenario(camera={"blackouts": [(0.2, 1.0)]}, follower={"max_hold_time": 0.1}), log=path)
    with path.open("rb") as file:
        sizes = [len(message.data) for _, _, message in make_reader(file).iter_messages(["/request"])]
    assert (len(sizes), max(sizes) < 600_000) == (4, True)
    (request,) = next(Log(path).ticks()).decoded_requests()
    assert (request.route.samples == route.samples).all()
