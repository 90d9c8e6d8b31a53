"""Clients on the real socket, for tests that turn the loop themselves."""

import json
import select
import socket
import time


class Wire:
    def __init__(self, robot):
        self.robot, self.channel, self._heard = robot, socket.socket(socket.AF_UNIX), b""
        self.channel.connect(str(robot.config.service.socket))

    def send(self, command, **fields):
        self.channel.sendall(json.dumps({"version": 1, "command": command, **fields}).encode() + b"\n")
        return self

    def reply(self, wait=0.01):
        """The loop turns once for each `wait` that passes without an answer."""
        deadline = time.monotonic() + 120
        while b"\n" not in self._heard:
            assert time.monotonic() < deadline
            if select.select([self.channel], [], [], wait)[0]:
                self._heard += self.channel.recv(1 << 20)
            else:
                self.robot.run(0)
        line, self._heard = self._heard.split(b"\n", 1)
        return json.loads(line)

    def ask(self, command, **fields):
        return self.send(command, **fields).reply()

    def close(self):
        self.channel.close()


def until(robot, condition, wait=0.01):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(wait)
        robot.run(0)


def is_moving(robot):
    return any(robot.body.wheel_command)
