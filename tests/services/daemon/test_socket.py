"""The control socket, with the loop turning in a thread of its own."""

import json
import math
import socket
import stat
import threading
import time
from contextlib import suppress

import pytest

from runtime import InputError
from runtime.errors import Refused
from services.client import MAX_LINE_BYTES, Client
from services.daemon.daemon import Daemon
from services.daemon.server import MAX_CLIENTS


@pytest.fixture
def served(bench):
    robot, done = bench("sim"), threading.Event()
    robot.run(0.1)
    robot.tamper = lambda frame: time.sleep(0.005) or frame
    thread = threading.Thread(target=robot.run, args=(math.inf, lambda _: done.is_set()))
    thread.start()
    yield robot, robot.config.service.socket
    done.set()
    thread.join()


def raw(path):
    connection = socket.socket(socket.AF_UNIX)
    connection.connect(str(path))
    connection.settimeout(20)
    return connection


def until(client, condition):
    deadline = time.monotonic() + 60
    while not condition(status := client.status()):
        assert time.monotonic() < deadline, status
    return status


def test_pause_resume_and_a_new_route_without_a_stop(served):
    robot, path = served
    assert stat.S_IMODE(path.stat().st_mode) == 0o660
    with Client(path) as client:
        client.follow([(9, 0)])
        until(client, lambda status: status["v"] > 0.25)
        assert client.pause()["reason"] == "paused"
        until(client, lambda status: status["v"] == 0)
        client.resume()
        until(client, lambda status: status["v"] > 0.29)
        first = len(robot.ticks)
        assert client.follow([(1.0, 0.2)])["route"]["id"] == 2
        assert client.wait()["state"] == "arrived"
    switch = next(index for index, tick in enumerate(robot.ticks) if index >= first and tick.requests)
    assert min(tick.v for tick in robot.ticks[first : switch + 45]) > 0.2


@pytest.mark.parametrize("stop_on_disconnect", [True, False])
def test_a_client_that_dies(served, stop_on_disconnect):
    _, path = served
    with Client(path) as client:
        client.follow([(0.9, 0)], stop_on_disconnect=stop_on_disconnect)
    with Client(path) as client:
        assert client.wait()["state"] == ("idle" if stop_on_disconnect else "arrived")


def test_bad_requests_are_answered_and_change_nothing(served):
    robot, path = served
    follow = b'{"version": 1, "command": "follow"'
    with raw(path) as connection, connection.makefile("rb") as replies:
        for line, cause in (
            (b"\xff\x00", "JSON object"),
            (b"[" * 100_000, "JSON object"),
            (b'{"command": "status"}', "version"),
            (b'{"version": 2, "command": "status"}', "upgrade"),
            (b'{"version": 1, "command": "fly"}', "'follow'"),
            (follow + b"}", "exactly one"),
            (follow + b', "waypoint": []}', "did you mean 'waypoints'"),
            (follow + b', "waypoints": [[NaN, 0]]}', "finite"),
            (follow + b', "waypoints": [{"x": 1}]}', "numbers"),
            (follow + b', "waypoints": ["12"]}', "numbers"),
            (follow + b', "timed": [[0, 0, 0], [1, 5, 0]]}', "speed"),
            (b" " * (MAX_LINE_BYTES + 1), "thin the route"),
        ):
            connection.sendall(line + b"\n" * (len(line) <= MAX_LINE_BYTES))
            reply = json.loads(replies.readline())
            assert (reply["ok"], reply["error"]) == (False, "bad_request")
            assert cause in reply["message"]
    with Client(path) as client:
        with pytest.raises(InputError, match="choose from SS"):
            client.follow("nowhere")
        with pytest.raises(Refused, match="no route"):
            client.resume()
    assert robot.moving_until == 0


def test_stuck_and_flooding_clients_neither_hold_the_loop_nor_keep_a_stop_out(served):
    robot, path = served
    with Client(path) as client:
        client.follow([(30, 0)], stop_on_disconnect=False)
    nuisances = [raw(path) for _ in range(2 * MAX_CLIENTS)]
    for index, connection in enumerate(nuisances):
        connection.setblocking(False)
        with suppress(OSError):
            connection.send(b'{"version": 1, "command": "status"}\n' * 100_000 if index % 2 else b'{"vers')
    with Client(path) as client:
        until(client, lambda status: status["route"]["time"] > 1.5)
        assert client.stop()["state"] == "idle"
    assert not any(tick.event for tick in robot.ticks[5:])
    for connection in nuisances:
        connection.close()


def test_a_second_service_leaves_the_first_alone(served):
    robot, path = served
    with pytest.raises(Refused, match="already runs"):
        Daemon(robot.config)
    with Client(path) as client:
        assert client.status()["state"] == "idle"
