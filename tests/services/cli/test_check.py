import json
import math
import threading
import time

import cv2
import pytest

from runtime import InputError
from services.cli.app import run
from services.cli.output import is_map
from services.client import Client
from tests.scenes import SAMPLES
from tests.services.daemon.test_process import wait_for

FILES = SAMPLES / "users_files"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def command(*arguments):
        with pytest.raises(SystemExit) as stopped:
            run(list(map(str, arguments)))
        assert not stopped.value.code
        return capsys.readouterr()

    return command


@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("waypoints.yaml", {"kind": "waypoints", "stops": 0, "points": 2}),
        ("map-nan-yaw.yaml", {"kind": "map", "resolution": 0.05}),
        ("fisheye-wide.yaml", {"kind": "stereo calibration", "baseline": 0.064, "lens": "fisheye"}),
        ("../mount-v1.json", {"kind": "mount calibration"}),
    ],
)
def test_each_kind_is_told_apart_and_drawn(command, name, figures):
    found = json.loads(command("check", FILES / name, "--json").out)
    assert figures.items() <= found.items()
    assert cv2.imread(found["picture"]).std() > 10
    assert is_map(str(FILES / name), None, None) == (found["kind"] == "map")


def test_check_names_columns_units_and_doubts(command):
    assert "x = x (cm) in cm" in command("check", FILES / "quat-cm.csv", "--no-picture").out
    assert "0.120 m" in command("check", FILES / "zed.conf", "--no-picture").out
    assert "fx 500.0" in command("check", FILES / "opencv-stereo.yml", "--no-picture").out
    assert "swings 1.19 m" in command("check", FILES / "corner-90.csv", "--no-picture").err
    assert not command("check", FILES / "corner-90.csv", "--no-picture", "--within", 0.1).err
    with pytest.raises(InputError, match="not a file"):
        command("check", "absent.csv")


def test_follow_says_what_it_will_do_before_it_moves_and_a_stop_in_between_wins(command, bench, monkeypatch):
    robot, done, corner = bench("sim"), threading.Event(), FILES / "corner-90.csv"
    robot.tamper = lambda frame: time.sleep(0.02) or frame
    loop = threading.Thread(target=robot.run, args=(math.inf, lambda _: done.is_set()))
    loop.start()
    try:
        with Client(socket := robot.config.service.socket) as client:
            wait_for(lambda: client.status()["state"] == "idle")
            assert client.check(corner)["swing"] == pytest.approx(1.19, abs=0.005)
            assert client.check([(10, 0), (10, 10)], within=0.1)["swing"] <= 0.1
            with monkeypatch.context() as patch:
                patch.setattr("services.cli.control.announce_route", lambda _: client.stop())
                with pytest.raises(RuntimeError, match="stop"):
                    command("follow", corner, "--socket", socket, "--no-wait")
            assert (client.status()["route"], robot.moving_until) == (None, 0)

            said = command("follow", corner, "--socket", socket, "--within", 0.1, "--no-wait", "--json")
            assert "2 points: 20.06 m in 69 s, ends at (10.00, 10.00, 90 deg), no stops, no reversing" in said.err
            assert json.loads(said.out)["route"]["length"] == pytest.approx(20.06, abs=0.005)
    finally:
        done.set()
        loop.join()
