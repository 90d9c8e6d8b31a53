"""The bridge's routes on their way to the real service, while the robot moves and some are held up."""

import math
import threading

import numpy as np
import pytest

from services.client import Client
from services.ros2.dispatch import Dispatcher, Order
from services.ros2.whereabouts import Whereabouts
from tests.services.daemon.test_process import wait_for

GOAL = 1.5
HOLD_UP = 0.4  # seconds, or 12 cm


class Bridged:
    """The robot's time passes only while the service has a request to answer, or when a test says so."""

    def __init__(self, robot):
        self.robot = robot.set_off(seconds=1.5)
        self.where = Whereabouts("own", "base_link")
        self.hold_ups = []
        self.routes_sent = 0
        self.after_route = lambda: None
        self.dispatcher = Dispatcher(self._connect, lambda: self.where.newest, robot.body.now)
        self._turning = threading.RLock()
        self.turn(0)
        self._start = robot.body.pose.x

    def turn(self, seconds):
        with self._turning:
            self.robot.run(seconds)
            self.where.see(self.robot.daemon.mailbox.status(), self.robot.body.now())

    def send_path(self):
        order = Order(np.array([(x, 0, math.nan) for x in np.linspace(0, GOAL, 31)]))
        self.dispatcher.submit(order)

        def is_done():
            mailbox = self.robot.daemon.mailbox
            if mailbox._waiting or mailbox._accepted:  # a stop is answered only once the base has been heard from
                self.turn(0)
            return order.route_id.done()

        wait_for(is_done)
        return order.route_id.result()

    def driven(self):
        return self.robot.body.pose.x - self._start

    def _connect(self, timeout):
        client = Client(self.robot.config.service.socket, timeout)
        request = client.request

        def held_up(command, **fields):
            if command != "follow":
                if command == "status" and not self.robot.daemon.mailbox.status()["features"]:
                    self.turn(0)
                return request(command, **fields)
            if self.hold_ups:
                self.turn(self.hold_ups.pop())
            reply = request(command, **fields)
            self.routes_sent += 1
            self.after_route()
            return reply

        client.request = held_up
        return client


def test_a_route_that_is_held_up_still_ends_at_its_goal(bench):
    bridged = Bridged(bench())
    bridged.hold_ups = [HOLD_UP, HOLD_UP]
    route_id = bridged.send_path()
    bridged.robot.run(10, lambda tick: not tick.is_driving)
    status = bridged.robot.daemon.mailbox.status()
    assert (status["state"], status["route"]["id"], bridged.routes_sent) == ("arrived", route_id, 3)
    assert bridged.driven() == pytest.approx(GOAL, abs=0.03)


@pytest.mark.parametrize(("command", "state"), [("stop", "idle"), ("pause", "holding")])
def test_sending_again_undoes_no_stop_or_pause(bench, command, state):
    bridged = Bridged(bench())
    bridged.hold_ups = [HOLD_UP]

    def interrupt():
        """The status that the bridge holds is from before this."""
        bridged.after_route = lambda: None
        with Client(bridged.robot.config.service.socket) as other:
            other.request(command)

    bridged.after_route = interrupt
    bridged.send_path()
    tick = bridged.robot.run(2)
    assert (tick.state, tick.v) == (state, 0)
