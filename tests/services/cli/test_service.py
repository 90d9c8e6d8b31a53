import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from services.robot.install import closed_folder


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

    config.write_text("# edited")
    assert "kept" in trajservo("install-service", "--root", "stage").stdout
    assert config.read_text() == "# edited"


def test_a_python_linked_into_a_private_folder_is_found_out():
    with tempfile.TemporaryDirectory(dir="/tmp") as name:  # pytest's own folders are private
        (root := Path(name).resolve()).chmod(0o755)
        (home := root / "home").mkdir(0o700)
        (root / "python3").symlink_to(home / "python3")
        assert closed_folder(root / "python3") == closed_folder(home / "trajservo") == home
        home.chmod(0o711)
        assert closed_folder(root / "python3") is None
