import json
import os
import shutil
import subprocess
import tempfile
import time
from contextlib import closing
from pathlib import Path

import pytest

from hal.bases import adapters
from hal.joints.settings import ChainSettings
from hal.sim.chain import SimChain
from runtime.warmup import warm_up
from services.config.files import SYSTEM_SOCKET, SYSTEM_STATE
from services.config.robot import RobotConfig
from services.robot import doctor
from services.robot.install import closed_folder, shipped
from tests.scenes import SAMPLES


def test_init_then_doctor_on_a_simulated_robot(trajservo):
    assert trajservo("init", "create2", "--camera", "sim").returncode == 0
    assert "--force" in trajservo("init", "sim").stderr
    done = trajservo("doctor", "--json")
    results = {check["name"]: check["result"] for check in json.loads(done.stdout)["checks"]}
    assert results.pop("loop time")
    assert results == dict.fromkeys(["calibration", "permissions", "base", "camera", "usb speed", "texture"], "ok")


def test_doctor_says_how_to_mend_what_is_missing(trajservo, tmp_path):
    (tmp_path / "robot.toml").write_text(
        f'camera.driver = "no_such_module:Camera"\nbase = {{driver = "kobuki", port = "{tmp_path}/tty"}}'
    )
    done = trajservo("doctor")
    assert done.returncode == 1
    for advice in ("plug the base in", "install its module", "trajservo calibrate record"):
        assert advice in done.stdout


def test_the_installed_unit_passes_systemd_analyze(trajservo, tmp_path):
    if not shutil.which("systemd-analyze"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("systemd-analyze is not installed")
    trajservo("init", "arduino")
    assert trajservo("install-service", "--root", "stage").returncode == 0
    unit, config = tmp_path / "stage/etc/systemd/system/trajservo.service", tmp_path / "stage/etc/trajservo/robot.toml"
    verified = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert verified.returncode == 0, verified.stderr
    assert "trajservo" not in verified.stderr
    assert "arduino" in config.read_text()

    config.write_text(edited := config.read_text() + "# edited")
    assert "kept" in trajservo("install-service", "--root", "stage").stdout
    assert config.read_text() == edited


def test_a_python_linked_into_a_private_folder_is_found_out():
    with tempfile.TemporaryDirectory(dir="/tmp") as name:  # pytest's own folders are private
        (root := Path(name).resolve()).chmod(0o755)
        (home := root / "home").mkdir(0o700)
        (root / "python3").symlink_to(home / "python3")
        assert closed_folder(root / "python3") == closed_folder(home / "trajservo") == home
        home.chmod(0o711)
        assert closed_folder(root / "python3") is None


@pytest.mark.parametrize("named", ["lens/left.yaml", "lens"])
def test_install_copies_all_that_the_file_names_and_checks_the_result(trajservo, tmp_path, named):
    (tmp_path / "lens").mkdir()
    for side, shift in (("left", 0), ("right", -20)):
        matrices = {"camera_matrix": [400, 0, 320, 0, 400, 240, 0, 0, 1], "distortion_coefficients": [0] * 5}
        matrices |= {
            "rectification_matrix": [1, 0, 0, 0, 1, 0, 0, 0, 1],
            "projection_matrix": [400, 0, 320, shift, 0, 400, 240, 0, 0, 0, 1, 0],
        }
        content = {name: {"data": values} for name, values in matrices.items()} | {
            "image_width": 640,
            "image_height": 480,
        }
        (tmp_path / f"lens/{side}.yaml").write_text(json.dumps(content))
    shutil.copyfile(SAMPLES / "mount-v1.json", tmp_path / "mount.json")
    (tmp_path / "robot.toml").write_text(
        f'camera = {{driver = "usb", calibration = "{named}"}}\nbase.driver = "kobuki"\nroutes.model = "m.onnx"\n'
    )
    missing = trajservo("install-service", "--root", "stage")
    assert (missing.returncode, "m.onnx does not exist" in missing.stderr) == (2, True)
    (tmp_path / "m.onnx").write_bytes(b"\xff\x00")
    assert trajservo("install-service", "--root", "stage").returncode == 0
    for name in ("lens/left.yaml", "lens/right.yaml", "mount.json", "m.onnx"):
        assert (tmp_path / "stage/etc/trajservo" / name).read_bytes() == (tmp_path / name).read_bytes()


def test_once_installed_doctor_checks_the_services_rights_and_not_the_users(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)
    monkeypatch.setattr(doctor, "UNIT", tmp_path / "unit")

    def verdict(folder):
        config = RobotConfig(base={"driver": "kobuki"}, service={"socket": SYSTEM_SOCKET}, log={"folder": folder})
        return next(doctor._permissions(config))

    assert "use trajservo install-service" in verdict(SYSTEM_STATE / "logs").detail
    doctor.UNIT.write_text(shipped("trajservo.service"))
    assert verdict(SYSTEM_STATE / "logs").result == "ok"
    assert "ReadWritePaths" in verdict(tmp_path).detail


def test_doctor_names_what_hides_a_ch340_and_the_servos_that_answer(tmp_path, monkeypatch):
    monkeypatch.setattr(adapters, "USB_DEVICES", tmp_path)
    (device := tmp_path / "1-2").mkdir()
    for name, value in (("idVendor", "1a86"), ("idProduct", "7523")):
        (device / name).write_text(f"{value}\n")
    with closing(SimChain(ChainSettings(ids=(8, 9)), (0.0, 0.0), time.monotonic)) as servos:
        tables = {"base": {"driver": "kobuki", "port": str(tmp_path / "tty")}, "head": {"port": servos.bus.port}}
        checks = {
            check.name: check.detail for check in doctor.examine(RobotConfig(camera={"driver": "none:none"}, **tables))
        }
    assert ("brltty" in checks["base"], "ch341" in checks["base"]) == (True, True)
    assert "the ids that answer are [8, 9]" in checks["head"]
    (device / "1-2:1.0/ttyUSB0").mkdir(parents=True)
    assert not adapters.hidden_adapter()


def test_compile_says_what_it_did(trajservo):
    warm_up()
    assert trajservo("compile").stdout == "Everything is compiled already.\n"
