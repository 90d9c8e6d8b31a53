"""A seeded state machine: three clients send every request over the real socket, among faults and disconnects.

The model knows only what was asked and answered. From that it says whether the wheels may turn.
"""

import math
import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from services.robot.halting import halt_robot
from tests.services.daemon.wire import Wire, is_moving, until

ROUTES = [(0, 0, 3.0), (0, 0, 6.0)], [(0, 0, -3.0), (0, 0, -6.0)], [(0.3, 0, 0), (0, 0, 0)]
BRAKING, DEAD_MAN, EXPIRY = 0.5, 0.6, 0.1


class Machine:
    def __init__(self, robot, seed):
        self.robot, self.random, self.seen = robot, random.Random(seed), Counter()
        self.wires, self.history = [Wire(robot) for _ in range(3)], []
        self.route, self.tether, self.teacher = None, None, None
        self.is_halted = self.was_moving = False
        self.allowed_until = self.key_at = -math.inf
        self.is_key_locked = False
        robot.body.after_step.append(self.watch)
        self.first_unasked = None

    def now(self):
        return self.robot.body.now()

    def watch(self):
        is_live = self.route == "live" or self.now() <= self.allowed_until
        if is_moving(self.robot) and not is_live and self.first_unasked is None:
            self.first_unasked = self.now()

    def check(self):
        assert self.first_unasked is None, self.history[-8:]

    def ask(self, wire, command, **fields):
        reply = wire.ask(command, **fields)
        self.history.append((round(self.now(), 2), self.wires.index(wire), command, reply.get("message", "ok")))
        return reply["ok"]

    def grant(self, is_ok):
        """The wheels may have started just before the answer came."""
        if is_ok:
            assert not self.is_halted, self.history[-8:]
            self.first_unasked = None
        return is_ok

    def end_motion(self, kind, grace):
        self.seen[kind, "route" if self.route == "live" else "hand"] += is_moving(self.robot) or self.was_moving
        self.route, self.allowed_until = None, self.now() + grace
        self.is_key_locked = self.now() - self.key_at < DEAD_MAN

    def follow(self, wire):
        is_tied = self.random.random() < 0.5
        if self.grant(self.ask(wire, "follow", waypoints=self.random.choice(ROUTES), stop_on_disconnect=is_tied)):
            self.route, self.tether = "live", wire if is_tied else None

    def follow_then_stop(self, wire):
        wire.send("follow", waypoints=ROUTES[0]).send("stop")
        replies = wire.reply(), wire.reply()
        self.history.append(("follow, stop", [reply.get("message", "ok") for reply in replies]))
        self.grant(replies[0]["ok"])
        self.end_motion("stop", EXPIRY)

    def stop(self, wire):
        assert self.ask(wire, "stop")
        self.end_motion("stop", EXPIRY)

    def halt(self, wire):
        if self.random.random() < 0.5:
            self.ask(wire, "halt")
        else:
            job = self.pool.submit(halt_robot, self.robot.config_file, None, None)
            until(self.robot, job.done)
            self.history.append(("trajservo halt", job.result()))
        self.end_motion("halt", EXPIRY)
        self.is_halted = True

    def reset(self, wire):
        self.is_halted = not self.ask(wire, "reset") and self.is_halted

    def pause(self, wire):
        if self.ask(wire, "pause"):
            route = self.route
            self.end_motion("pause", BRAKING)
            self.route = route and "paused"

    def resume(self, wire):
        if self.grant(self.ask(wire, "resume")):
            self.route = self.route and "live"

    def teach(self, wire):
        if self.ask(wire, "teach", name="lesson", replace=True):
            self.teacher, self.route = wire, None

    def drive(self, wire):
        sent = self.now()
        is_ok = self.ask(self.teacher or wire, "drive", omega=0.5)
        if self.is_key_locked and self.now() - self.key_at < DEAD_MAN - 0.05:
            self.seen["held key"] += 1
            assert not is_ok, self.history[-8:]
        elif self.grant(is_ok):
            self.route, self.allowed_until, self.is_key_locked = None, self.now() + DEAD_MAN + BRAKING, False
        else:
            self.is_key_locked = False
        self.key_at = sent

    def let_go(self, wire):
        self.ask(self.teacher or wire, "drive")
        self.is_key_locked, self.key_at = False, -math.inf

    def finish(self, wire):
        self.ask(self.teacher or wire, "finish")
        if self.teacher:
            self.end_motion("finish", BRAKING)
        self.teacher, self.is_key_locked, self.key_at = None, False, -math.inf

    def look(self, wire):
        command = self.random.choice(["status", "view", "repeat", "dock"])
        assert self.ask(wire, command, name="nowhere") == (command in ("status", "view"))

    def disconnect(self, wire):
        wire.close()
        self.history.append(("disconnect", self.wires.index(wire)))
        self.wires[self.wires.index(wire)] = Wire(self.robot)
        if wire is self.teacher or (self.route and wire is self.tether):
            is_lesson_over = wire is not self.teacher
            until(
                self.robot,
                lambda: (
                    not (tick := self.robot.ticks[-1]).is_driving and (is_lesson_over or tick.taught_length is None)
                ),
            )
            self.end_motion("disconnect", EXPIRY)
            self.teacher = self.teacher if is_lesson_over else None
            self.is_key_locked, self.key_at = False, -math.inf

    def fault(self, _):
        if self.random.random() < 0.5:
            self.robot.body.bumper = True
            self.robot.run(0.1)
            self.robot.body.bumper = False
        else:
            self.robot.emulator.unplug()
            self.robot.run(0.1)
            self.robot.emulator.plug()
            self.robot.run(0.1)
        self.history.append("fault")
        self.end_motion("fault", EXPIRY)
        self.is_key_locked = False
        self.robot.run(0.15)

    def step(self):
        self.was_moving = is_moving(self.robot)
        weights = dict.fromkeys(["follow_then_stop", "resume", "let_go", "finish", "look", "disconnect", "fault"], 1)
        weights |= dict.fromkeys(["stop", "halt", "pause", "disconnect", "fault"], 3 if self.was_moving else 0.5)
        weights |= {"follow": 1 if self.teacher else 5, "teach": 3, "drive": 12 if self.teacher else 0.5}
        weights |= {
            "reset": 10 if self.robot.ticks[-1].state == "fault" else 0.5,
            "resume": 1 + 6 * (self.route == "paused"),
        }
        getattr(self, self.random.choices(list(weights), list(weights.values()))[0])(self.random.choice(self.wires))
        self.robot.run(self.random.choice([0, 0.1, 0.2]))
        self.check()


def has_covered_all(seen):
    return seen["held key"] and all(
        seen[kind, "route"] + seen[kind, "hand"] for kind in ("stop", "halt", "pause", "fault")
    )


@pytest.mark.parametrize("seed", [1, 2])
def test_the_wheels_turn_only_under_a_live_request(bench, short_path, seed):
    robot = bench(routes={"folder": short_path / "routes"})
    robot.config_file = short_path / "robot.toml"
    robot.config_file.write_text('camera.driver = "sim"\nbase.driver = "kobuki"\nservice.socket = "s"\n')
    robot.run(3, lambda tick: tick.state == "idle")
    machine = Machine(robot, seed)
    assert not machine.wires[0].send("follow", name="nowhere").reply(wait=60)["ok"]  # the worker is now up
    with ThreadPoolExecutor(1) as machine.pool:
        for count in range(600):
            machine.step()
            del robot.ticks[:-1]
            if count >= 110 and has_covered_all(machine.seen):
                break
    assert has_covered_all(machine.seen), machine.seen
    for wire in machine.wires:
        wire.close()
