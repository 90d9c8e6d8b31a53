import subprocess
import sys
from importlib import import_module

import pytest

import trajservo
from tests.conftest import ROOT

RELEASED = {
    "runtime": "Follower FollowerSettings InputError Limits Odometry Step StereoFrame StereoRig Tracker TrackerSettings"
    " Tracks Trajectory camera_mount",
    "runtime.errors": "DeviceError InputError Refused",
    "runtime.values": "BaseReading",
    "runtime.devices": "Base Camera",
    "services.client": "Client",
}


def test_it_gives_every_released_name_and_no_other():
    for module, names in RELEASED.items():
        for name in names.split():
            assert getattr(trajservo, name) is getattr(import_module(module), name)
    assert set(trajservo.__all__) == set(" ".join(RELEASED.values()).split())
    with pytest.raises(AttributeError):
        _ = trajservo.Loop


def test_a_client_loads_nothing_heavy():
    script = "import sys; from trajservo import Client, BaseReading; print({'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True).stdout == "set()\n"
