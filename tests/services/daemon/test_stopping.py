"""A stop always wins. Times are counted in turns of the loop, which the tests make themselves."""

import os
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from hal.bases.port import Port
from hal.bases.settings import example_base
from hal.sim.body import Body, BodySettings
from hal.sim.firmware.emulator import Emulator
from services.client import Client
from services.daemon import connection
from services.robot import halting, worker
from tests.services.daemon.test_process import wait_for
from tests.services.daemon.wire import Wire, is_moving, until
from trajservo import Refused


@pytest.fixture
def robot(bench, short_path):
    robot = bench(routes={"folder": short_path / "routes"})
    robot.run(3, lambda tick: tick.state == "idle")
    return robot


def freeze_worker(robot):
    assert not Wire(robot).send("follow", name="nowhere").reply(wait=60)["ok"]
    os.kill(robot.daemon.worker.pid, signal.SIGSTOP)
    return lambda: os.kill(robot.daemon.worker.pid, signal.SIGCONT)


def test_a_held_key_must_be_let_go(robot):
    hand, other = Wire(robot), Wire(robot)
    hand.ask("teach", name="hall")
    for command in ("stop", "pause", "halt"):
        until(robot, lambda: hand.ask("drive", v=0.15)["ok"] and is_moving(robot))
        assert other.ask(command)["ok"]
        other.ask("drive")
        assert not hand.ask("drive", v=0.15)["ok"]
        assert other.ask("reset")["ok"]
        end = robot.body.now() + 0.9
        while robot.body.now() < end:
            assert "let go" in hand.ask("drive", v=0.15)["message"]
        assert robot.moving_until < end - 0.6
        assert hand.ask("drive")["ok"]


def test_a_program_may_follow_after_a_stop_and_not_after_a_halt(robot):
    program = Wire(robot.set_off())
    assert program.ask("stop")["status"]["v"] == 0
    assert program.send("follow", waypoints=[(1, 0)]).reply(wait=0.1)["ok"]
    until(robot, lambda: is_moving(robot))
    assert Wire(robot).ask("halt")["status"]["event"] == "halted"
    halted = robot.body.now()
    for _ in range(3):
        assert "trajservo reset" in program.ask("follow", waypoints=[(1, 0)])["message"]
        program.ask("stop")
    assert program.ask("reset")["status"]["state"] == "idle"
    robot.run(0.3)
    assert robot.moving_until <= halted


def test_a_reset_that_was_waiting_does_not_clear_a_later_halt(robot):
    thaw, wire = freeze_worker(robot), Wire(robot)
    wire.send("follow", name="SS").send("reset").send("halt")
    assert [wire.reply()["ok"] for _ in range(3)] == [False, False, True]
    assert robot.run(0.1).event.name == "halted"
    thaw()


@pytest.mark.parametrize("way", ["stop", "halt", "disconnect"])
def test_a_stop_waits_for_no_rest_and_no_planning(robot, monkeypatch, way):
    monkeypatch.setattr(connection, "_REST_PER_WORK", 1e9)
    monkeypatch.setattr(connection, "_LONGEST_REST", 1000)
    wire = Wire(robot)
    assert wire.send("follow", waypoints=[(3, 0)], stop_on_disconnect=True).reply(wait=0.1)["ok"]
    robot.run(0.5)
    os.kill(robot.daemon.worker.pid, signal.SIGSTOP)
    wire.send("follow", waypoints=[(0.01 * step, 0) for step in range(1, 3000)])
    wire.close() if way == "disconnect" else wire.send(way)
    wait_for(lambda: robot.daemon.mailbox._waiting)
    tick = robot.run(0)
    assert (tick.v, tick.omega, tick.is_driving) == (0, 0, False)


def test_pause_and_stop_during_planning(robot):
    thaw, planner, other = freeze_worker(robot), Wire(robot), Wire(robot)
    planner.send("follow", name="SS")
    wait_for(lambda: robot.daemon.mailbox.status()["planning"])
    assert other.ask("stop")["ok"]
    assert "a stop came after" in planner.reply()["message"]

    planner.send("follow", name="SS")
    wait_for(lambda: robot.daemon.mailbox.status()["planning"])
    assert other.ask("pause")["ok"]
    thaw()
    assert planner.reply()["status"]["event"] == "paused"
    assert robot.run(0.5).state == "holding"
    assert robot.moving_until == 0
    assert other.ask("resume")["ok"]
    assert robot.run(0.5).v > 0


def test_a_stop_beats_a_route_that_the_client_itself_is_planning(robot):
    with Client(robot.config.service.socket) as client, ThreadPoolExecutor(1) as pool:
        client.announce()
        wait_for(robot.daemon.mailbox.intents.routes)
        Wire(robot).ask("stop")
        until(robot, (job := pool.submit(client.follow, "SS")).done)
        with pytest.raises(Refused, match="a stop came after"):
            job.result()


@pytest.mark.parametrize(("harm", "word"), [(signal.SIGKILL, "died"), (signal.SIGSTOP, "hung")])
def test_a_worker_that_fails_takes_only_its_request_along(robot, monkeypatch, harm, word):
    freeze_worker(robot)
    wire = Wire(robot.set_off([(9, 0)], 0.3))
    with monkeypatch.context() as patch:
        patch.setattr(worker, "LONGEST_STANDSTILL", 0.5 if word == "hung" else 60)
        wire.send("follow", name="SS")
        wait_for(lambda: robot.daemon.mailbox.status()["planning"])
        time.sleep(0.2)
        os.kill(robot.daemon.worker.pid, harm)
        reply = wire.reply(wait=0.2)
    assert (reply["error"], word in reply["message"]) == ("refused", True)
    assert robot.run(0.1).state == "following"
    assert wire.send("follow", name="SS").reply(wait=0.5)["ok"]


def test_a_stop_that_cannot_reach_the_base_is_not_reported_as_done(robot):
    robot.set_off().emulator.unplug()
    for command in ("stop", "halt"):
        assert "emergency stop" in Wire(robot).ask(command)["message"]
    assert is_moving(robot)
    robot.emulator.plug()
    robot.run(0.3)
    assert Wire(robot).ask("stop")["ok"]
    assert not is_moving(robot)


def test_a_stop_is_answered_while_the_standing_robot_opens_a_device(robot):
    with robot.daemon.mailbox.away(), Client(robot.config.service.socket) as client:
        client.halt()
    assert robot.run(0).event.name == "halted"


@pytest.mark.parametrize("trouble", ["no right", "no answer", "another program"])
def test_halt_fails_when_something_may_drive_on(short_path, monkeypatch, trouble):
    emulator, config = Emulator(Body(BodySettings(), 0), example_base("kobuki")), short_path / "robot.toml"
    config.write_text(f'base = {{driver = "kobuki", port = "{emulator.port}"}}')
    halting.halt_robot(config, None, None)

    def deny(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(halting, "_ANSWER_TIME", 0.1)
    with socket.socket(socket.AF_UNIX) as listener:
        if trouble == "another program":
            holder = Port(str(emulator.port), 115200)
        else:
            listener.bind(str(short_path / "robot.sock"))
            listener.listen()
        if trouble == "no right":
            monkeypatch.setattr(socket.socket, "connect", deny)  # root may open any socket
        with pytest.raises(Refused, match="may drive on"):
            halting.halt_robot(config, None, None)
    if trouble == "another program":
        holder.close()
    emulator.close()
