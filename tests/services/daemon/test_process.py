"""The real command in a process of its own, with the test playing systemd."""

import configparser
import json
import os
import shlex
import signal
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from hal.bases.settings import example_base
from hal.sim.body import Body, BodySettings
from hal.sim.firmware.emulator import Emulator
from runtime.warmup import warm_up
from services.client import Client
from services.robot.install import config_text, shipped
from tests.conftest import ROOT

COMMAND = [sys.executable, "-m", "services"]
UNIT = configparser.ConfigParser(interpolation=None)
UNIT.read_string(shipped("trajservo.service"))
WATCHDOG = int(UNIT["Service"]["WatchdogSec"].removesuffix("ms")) / 1000


class Manager:
    def __init__(self, folder):
        self.folder, self.heard, self.heard_at, self.processes = folder, [], 0.0, []
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind(str(folder / "notify"))
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self):
        while message := self._socket.recv(4096):
            self.heard.append(message.decode())
            self.heard_at = time.monotonic()

    def spawn(self, *arguments, stdin=subprocess.DEVNULL):
        notify = {"NOTIFY_SOCKET": str(self.folder / "notify"), "WATCHDOG_USEC": str(round(WATCHDOG * 1e6))}
        environment = os.environ | notify | {"PYTHONPATH": str(ROOT), "TRAJSERVO_CONFIG": "robot.toml"}
        process = subprocess.Popen(
            [*COMMAND, *arguments], cwd=self.folder, env=environment, stdin=stdin, stdout=subprocess.PIPE
        )
        self.processes.append(process)
        return process

    def spawn_from_unit(self, key):
        return self.spawn(*shlex.split(UNIT["Service"][key].replace("/etc/trajservo/", ""))[1:])

    def start(self, config):
        (self.folder / "robot.toml").write_text(config)
        service = self.spawn_from_unit("ExecStart")
        wait_for(lambda: {"READY=1", "STATUS=idle"} <= set(self.heard) or service.poll() is not None, 240)
        return service

    def close(self):
        for process in self.processes:
            process.kill()
            process.wait()
            process.stdout.close()
        self._socket.shutdown(socket.SHUT_RD)


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def manager(short_path):
    manager = Manager(short_path)
    yield manager
    manager.close()


def test_from_start_to_arrival_ctrl_c_and_sigterm(manager):
    service = manager.start(config_text("kobuki", "sim"))
    assert manager.heard[0] == "STATUS=warming up"
    assert "WATCHDOG=1" not in manager.heard[: manager.heard.index("READY=1") - 2]

    (manager.folder / "route.csv").write_text("x,y\n0.6,0.1\n")
    follow = manager.spawn("follow", "route.csv", "--json")
    status = json.loads(follow.communicate()[0])
    assert (follow.returncode, status["state"]) == (0, "arrived")
    assert status["route"]["pose"][:2] == pytest.approx([0.6, 0.1], abs=0.01)
    assert (manager.folder / status["log"]).is_file()

    follow = manager.spawn("follow", "SS", "--json")
    with Client(manager.folder / "robot.sock") as client:
        wait_for(lambda: client.status()["v"] > 0.2)
    follow.send_signal(signal.SIGINT)
    status = json.loads(follow.communicate()[0])
    assert (follow.returncode, status["state"], status["v"]) == (1, "idle", 0)

    service.terminate()
    assert service.wait(30) == 0
    assert {"STATUS=following", "STATUS=arrived", "STOPPING=1"} <= set(manager.heard)
    assert manager.heard.count("WATCHDOG=1") > 20
    assert manager.spawn("status").wait() == 1


@pytest.mark.parametrize("death", ["SIGKILL", "SIGSTOP", "held GIL"])
def test_the_watchdog_and_halt_stop_a_base_whose_host_has_died(manager, death):
    body, done = Body(BodySettings(), 0), threading.Event()
    emulator = Emulator(body, example_base("kobuki"))
    shared = np.memmap(manager.folder / "pose", float, "w+", shape=4)
    body.after_step.append(emulator.step)

    def live():
        start = time.monotonic()
        while not done.wait(0.004):
            body.advance_to(time.monotonic() - start)
            shared[:3] = body.pose

    (world := threading.Thread(target=live)).start()
    try:
        # The limits are wide, so that a busy test machine does not stop the robot first.
        service = manager.start(
            'camera = {driver = "tests.services.daemon.remote_camera:RemoteCamera", options = {shared = "pose"}}\n'
            f'base = {{driver = "kobuki", port = "{emulator.port}"}}\nservice = {{realtime = false}}\n'
            "safety = {command_timeout = 1, max_image_age = 1, max_base_silence = 1}\n"
        )
        with Client(manager.folder / "robot.sock") as client:
            client.follow("SS", stop_on_disconnect=False)
        wait_for(lambda: min(body.wheel_command) > 0.1)
        if death == "held GIL":
            shared[3] = 1
        else:
            service.send_signal(getattr(signal, death))
        wait_for(lambda: time.monotonic() - manager.heard_at > WATCHDOG)
        service.send_signal(getattr(signal, UNIT["Service"]["WatchdogSignal"]))
        service.wait()
        assert any(body.wheel_command)
        assert manager.spawn_from_unit("ExecStopPost").wait() == 0
        wait_for(lambda: not any(body.wheel_command), 5)
    finally:
        done.set()
        world.join()
        emulator.close()


def test_halt_imports_nothing_heavy(short_path):
    emulator = Emulator(Body(BodySettings(), 0), example_base("kobuki"))
    (short_path / "robot.toml").write_text(f'typo = 1\n[base]\ndriver = "kobuki"\nport = "{emulator.port}"\n')
    arguments = [sys.executable, "-X", "importtime", "-m", "services", "halt", "--config", short_path / "robot.toml"]
    done = subprocess.run(arguments, cwd=ROOT, capture_output=True, text=True, check=True)
    emulator.close()
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "serial" in imported
    assert not imported & {"numpy", "numba", "cv2", "scipy", "pydantic", "matplotlib"}


def test_teach_by_keyboard_then_repeat_and_replay_after_a_restart(manager):
    config = config_text("sim", None) + "speed = 2\n"
    service, (keys, terminal) = manager.start(config), os.openpty()
    teach = manager.spawn("teach", "hall way", "--json", stdin=terminal)
    with Client(manager.folder / "robot.sock") as client:
        wait_for(lambda: os.write(keys, b"\x1b[A") and (client.status()["taught_length"] or 0) > 0.8)
        client.wait()
    os.write(keys, b"\n")
    length = json.loads(teach.communicate()[0])["length"]
    assert manager.spawn("teach", "hall way", "--push").wait() == 2
    service.terminate()
    service.wait()

    manager.heard.clear()
    service = manager.start(config.replace("images = false", "images = true") + "start = [0.4, 0.03, 0.1]\n")
    status = json.loads(manager.spawn("repeat", "hall way", "--json").communicate()[0])
    assert status["state"] == "arrived"
    assert status["route"]["length"] == pytest.approx(length - 0.4, abs=0.03)
    service.terminate()
    service.wait()
    assert manager.spawn("replay", status["log"]).wait() == 0
    os.close(keys)
    os.close(terminal)


def test_the_loop_loads_no_library_that_only_planning_and_plots_need():
    code = """
import sys, numpy, services.daemon.daemon, runtime, services.robot.memory
services.robot.memory.load_kernels()
runtime.Trajectory(numpy.outer(numpy.arange(50) / 50, [1, 0.1, 0, 0, 0, 0])).check(runtime.Limits())
print(*sys.modules)
"""
    warm_up()  # so that the kernels are in the cache
    imported = set(
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    )
    assert "numba" in imported
    assert not imported & {"scipy.interpolate", "scipy.optimize", "scipy.spatial", "matplotlib", "onnxruntime"}
    assert "numba.misc.gdb_hook" not in imported  # part of its compiler
