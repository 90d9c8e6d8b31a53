"""Missions as their users meet them: on the socket, in the journal and in the report."""

import logging
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from hal.sim.robot import SimRobot
from services.client import Client
from services.logs.reader import Log
from services.logs.report import report_html
from tests import bench_robot
from tests.services.daemon.wire import Wire, until
from tests.sites import LIMITS, copy_of_site, room


@pytest.fixture
def robot(bench, short_path, monkeypatch):
    """At the far end of the hall, where it has found itself."""
    places = copy_of_site(short_path / "routes")
    monkeypatch.setattr(bench_robot, "SimRobot", lambda _, __, *rest: SimRobot(room(), 41, *rest))
    tables = {"routes": {"folder": short_path / "routes"}, "log": {"folder": short_path / "logs"}}
    made = bench("sim", sim={"camera": {"rate_hz": 15}}, control={"limits": LIMITS}, **tables)
    made.body.put(places["far end"])
    made.wire = Wire(made)
    until(made, lambda: made.daemon.mailbox.status().get("site"), wait=0.05)
    yield made
    made.wire.close()


def test_a_stopped_errand_says_so_and_each_client_is_told_of_its_own_mission(robot, caplog):
    caplog.set_level(logging.INFO)
    with Client(robot.config.service.socket) as first, ThreadPoolExecutor(1) as thread:
        started = thread.submit(first.go, "kitchen")
        until(robot, started.done)
        assert started.result()["mission"] | {"state": ""} == {
            "id": 1,
            "kind": "go",
            "state": "",
            "outcome": None,
            "reason": "",
        }

        refused = robot.wire.ask("place", name="KITCHEN", replace=True)
        assert "on an errand to" in refused["message"]

        status = robot.wire.ask("stop")["status"]
        assert (status["state"], status["errand"]["next"], status["mission"]["outcome"]) == ("idle", None, "stopped")
        assert status["reason"] == "stopped on request, before it reached 'kitchen'"
        assert "the errand to 'kitchen' was stopped" in robot.wire.ask("resume")["message"]

        assert robot.wire.ask("go", places=["far end"])["mission_id"] == 2
        until(robot, lambda: not robot.ticks[-1].is_driving)
        assert robot.ticks[-1].state == "arrived"
        told = thread.submit(first.wait).result()
        assert (told["state"], told["mission"]["id"], told["errand"]["places"]) == ("idle", 1, ["kitchen"])
        assert thread.submit(first.wait).result()["state"] == "arrived"
    assert "mission 1 (go 'kitchen') stopped: stopped on request" in caplog.text
    assert "mission 2 (go 'far end') arrived" in caplog.text
    assert "no mission 3" in robot.wire.ask("status", mission_id=3)["message"]


def test_an_errand_to_a_place_that_no_route_reaches_is_refused_before_it_moves(robot, caplog):
    assert robot.wire.ask("remove", route="side")["ok"]
    refused = robot.wire.ask("go", places=["dock", "kitchen"])
    assert (refused["error"], "'kitchen'" in refused["message"]) == ("refused", True)
    assert "go 'dock', 'kitchen' refused" in caplog.text
    assert robot.moving_until == 0


def test_the_logged_pose_is_continuous_from_leg_to_leg_and_the_report_names_the_mission(robot):
    trail = []
    robot.body.after_step.append(lambda: trail.append(robot.body.pose[:2]))
    assert robot.wire.ask("go", places=["kitchen", "dock"], wait=0.5)["ok"]
    until(robot, lambda: not robot.ticks[-1].is_driving, wait=0)
    robot.daemon.close()
    log = Log(robot.daemon.robot.recorder.newest)
    poses = np.array([tick.messages["/state"]["odom"] for tick in log.ticks()])
    assert np.hypot(*np.diff(poses[:, :2], axis=0).T).max() < 0.1
    page = report_html(log)
    driven = float(re.search(r"Driven<td>([\d.]+) m", page)[1])
    assert driven == pytest.approx(np.hypot(*np.diff(trail, axis=0).T).sum(), rel=0.05)
    assert "<th>Mission 1 (go &#x27;kitchen&#x27;, &#x27;dock&#x27;)<td>arrived" in page
