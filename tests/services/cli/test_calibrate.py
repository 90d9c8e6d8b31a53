import json
from dataclasses import replace

import numpy as np
import pytest

from runtime import InputError
from services.config.robot import load_calibration, load_config
from services.logs.reader import Log
from tests.scenes import SAMPLES, drive

TRUE_MOUNT = {"x": -0.2, "y": 0.15, "z": 0.55, "roll_deg": -4, "pitch_deg": 22, "yaw_deg": 27}


@pytest.mark.long
def test_record_calibrate_and_follow_with_an_unknown_mount(trajservo, tmp_path):
    (tmp_path / "robot.toml").write_text(
        'camera.driver = "sim"\nbase.driver = "kobuki"\n[sim]\nseed = 31\n'
        "camera = {noise = 0.02, clock_error = -0.02}\n"
        + "[sim.mount]\n"
        + "".join(f"{name} = {value}\n" for name, value in TRUE_MOUNT.items())
    )
    unconfirmed = trajservo("calibrate", "record")
    assert (unconfirmed.returncode, list(tmp_path.glob("*.mcap"))) == (1, [])
    done = trajservo("calibrate", "record", "--yes")
    assert done.returncode == 0, done.stderr
    places = [
        (tick.reading().odometry.x, tick.reading().odometry.y) for tick in Log(tmp_path / "calibration.mcap").ticks()
    ]
    assert np.hypot(*np.transpose(places)).max() < 0.65

    (tmp_path / "mount.json").write_text("the one before")
    result = json.loads(trajservo("calibrate", "mount", "calibration.mcap", "--json").stdout)
    assert (tmp_path / result["files"]["previous"]).read_text() == "the one before"
    assert (tmp_path / result["files"]["residuals"]).is_file()
    for name, value in TRUE_MOUNT.items():
        assert result["mount"][name] == pytest.approx(
            value, abs=0.05 if "deg" in name else 0.01 if name == "z" else 0.003
        )
    assert result["time_offset"] == pytest.approx(0.02, abs=0.005)
    assert 0.08 <= result["dead_time"] <= 0.08 + 0.025  # the serial link adds up to one of its periods

    calibration = load_config(tmp_path / "robot.toml").setup().calibration
    robot = {"seed": 31, "mount": TRUE_MOUNT, "base": {"driver": "kobuki"}, "camera": {"clock_error": -0.02}}
    trial, metrics = drive("SS", calibration=calibration, **robot)
    assert trial.state == "arrived"
    assert metrics["te"] < 0.01


def test_a_straight_drive_is_refused_and_nothing_is_written(trajservo, tmp_path):
    done = trajservo("calibrate", "mount", SAMPLES / "log-v1.mcap")
    assert done.returncode == 1
    assert "lacks turning" in done.stderr
    assert not list(tmp_path.iterdir())


def test_version_1_opens_and_a_newer_one_is_named(tmp_path):
    calibration = load_calibration(SAMPLES / "mount-v1.json")
    assert calibration.model_dump(mode="json", exclude_unset=True) == json.loads(
        (SAMPLES / "mount-v1.json").read_text()
    )
    (tmp_path / "new.json").write_text('{"version": 2}')
    with pytest.raises(InputError, match="upgrade trajservo"):
        load_calibration(tmp_path / "new.json")


@pytest.mark.parametrize(
    ("change", "cause"), [({"cx": 317.0}, "another camera"), ({"width": 848}, "another resolution")]
)
def test_the_service_will_not_drive_on_another_cameras_calibration(bench, change, cause):
    robot = bench("sim", mount={"calibration": SAMPLES / "mount-v1.json"})
    assert robot.run(0.2).state == "idle"
    robot.rig = replace(robot.rig, **change)
    robot.daemon.robot.camera.connect()
    tick = robot.run(0.2)
    assert tick.state == "waiting"
    assert cause in tick.reason
