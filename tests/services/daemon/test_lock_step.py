"""The real service in a process of its own, on the time of a plug-in camera."""

import json
import math
import time
from itertools import pairwise
from types import SimpleNamespace

import pytest

from runtime.errors import DeviceError
from services.client import Client
from services.robot.lockstep import ServiceClock
from tests.services.daemon.test_process import WATCHDOG, manager, wait_for  # noqa: F401

PLUGINS = "tests.services.daemon.outside_simulator"
CONFIG = f'camera = {{driver = "{PLUGINS}:Camera"}}\nbase = {{driver = "{PLUGINS}:Base"}}\n'


def ask_for(folder, name, text=""):
    (folder / "draft").write_text(text)
    (folder / "draft").rename(folder / name)


def test_a_read_may_take_any_time_and_only_the_simulators_time_counts(manager):  # noqa: F811
    service, folder = manager.start(CONFIG), manager.folder
    with Client(folder / "robot.sock") as client:
        client.follow([(1.0, 0.1)])
        wait_for(lambda: client.status()["v"] > 0.1)
        ask_for(folder, "slow", str(4 + WATCHDOG))  # beyond every limit on the wall's clock
        wait_for((folder / "in a slow read").exists)
        pings, asked = manager.heard.count("WATCHDOG=1"), time.monotonic()
        assert client.resume()["state"] == "following"
        assert time.monotonic() - asked > 3
        assert manager.heard.count("WATCHDOG=1") - pings > 3 / WATCHDOG
        status = client.wait()
        assert (status["state"], status["warnings"]) == ("arrived", [])
        for _ in range(12):  # each waits for a frame, so that simulated time passes between the routes
            client.stop()

        client.follow([(1.0, 0.0)])
        wait_for(lambda: client.status()["v"] > 0.1)
        ask_for(folder, "jump")
        assert client.wait()["event"] == "overrun"
        client.reset()

        client.follow([(1.0, 0.0)])
        wait_for(lambda: client.status()["v"] > 0.1)
        service.terminate()
        assert service.wait(60) == 0

    seen = json.loads((folder / "seen.json").read_text())
    moving = [t for t, v, _ in seen["commands"] if v]
    assert all(is_from_loop for t, _, is_from_loop in seen["commands"] if t > 0)
    assert sum(later - earlier > 0.1 for earlier, later in pairwise(moving)) == 2  # between the routes only
    assert seen["end"] - moving[-1] == pytest.approx(0.42, abs=0.06)


def test_a_simulator_may_start_late_fail_and_pause(manager):  # noqa: F811
    folder = manager.folder
    ask_for(folder, "down")
    (folder / "robot.toml").write_text(CONFIG + "service = {realtime = false}\n")
    service = manager.spawn("run")
    wait_for(lambda: "READY=1" in manager.heard, 240)
    with Client(folder / "robot.sock") as client:
        for _ in range(2):
            ask_for(folder, "down")
            wait_for(lambda: client.status()["event"] == "camera_lost")
            (folder / "down").unlink()
            wait_for(lambda: client.status()["state"] == "idle")
        client.follow("SS", stop_on_disconnect=False)
        wait_for(lambda: client.status()["v"] > 0.1)
    ask_for(folder, "paused")
    service.terminate()
    assert service.wait(30) == 0


def test_a_simulator_may_play_a_serial_base(manager):  # noqa: F811
    port = manager.folder / "port"
    camera = f'camera = {{driver = "{PLUGINS}:Camera", options = {{port = "{port}"}}}}\n'
    manager.start(camera + f'base = {{driver = "kobuki", port = "{port}"}}\n')
    with Client(manager.folder / "robot.sock") as client:
        client.follow([(0.5, 0.0)])
        assert client.wait()["state"] == "arrived"


@pytest.mark.parametrize(("now", "ports", "words"), [(0.0, ["/dev/ttyUSB0"], "must not steer"), (math.nan, [], "nan")])
def test_a_simulators_camera_is_refused_with_a_real_port_or_no_time(now, ports, words):
    clock, closed = ServiceClock(), []
    camera = SimpleNamespace(rig=None, now=lambda: now, close=lambda: closed.append(True))
    with pytest.raises(DeviceError, match=words):
        clock.open_camera(lambda: camera, ports)
    assert closed
    assert not clock.is_lock_step()
