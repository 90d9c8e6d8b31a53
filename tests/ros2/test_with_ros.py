"""Runs the checks of inside/ with a real rclpy. DDS announces itself to the whole network, so each file gets a network
namespace with loopback alone, and shared memory and processes that end with it.

TRAJSERVO_LONG adds the long checks, and TRAJSERVO_CHECKS passes more options to the inner pytest.
"""

import os
import platform
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.conftest import ROOT

ISOLATED = ["unshare", "--map-root-user", "--net", "--mount-proc", "--pid", "--fork", "--kill-child", "sh", "-c"]
PREPARE = 'ip link set lo up && mount -t tmpfs none /dev/shm && "$@"'


@pytest.mark.skipif(platform.machine() != "x86_64", reason="rclpy has wheels for x86-64 only")
@pytest.mark.timeout(3000)
@pytest.mark.parametrize("name", ["drivers", "robot", *(["stt"] if os.environ.get("TRAJSERVO_LONG") else [])])
def test_with_real_rclpy(name, short_path):
    python = Path(os.environ.get("TRAJSERVO_ROS2", Path(sys.prefix, "ros2")), "bin/python")
    if not python.exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no ROS 2 at {python}: run make ros2")
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("ROS_", "PYTEST_"))}
    environment |= {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_HOME": str(short_path), "PYTHONPATH": str(ROOT)}
    options = [
        f"--basetemp={short_path}/t",
        "-qsx",
        "-pno:cacheprovider",
        "--disable-warnings",
        *shlex.split(os.getenv("TRAJSERVO_CHECKS", "")),
    ]
    command = [python, "-m", "pytest", f"tests/ros2/inside/check_{name}.py", *options]
    assert subprocess.run([*ISOLATED, PREPARE, "sh", *command], cwd=ROOT, env=environment, timeout=3000).returncode == 0
