"""Another node on the network, spun by hand."""

import socket
import time

from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

PATIENCE = 120  # seconds; the machine may be very busy


class Peer:
    def __init__(self, name="peer"):
        assert [name for _, name in socket.if_nameindex()] == ["lo"], "run these through test_with_ros.py"
        self.context = Context()
        self.context.init([])
        self.node = Node(name, context=self.context, start_parameter_services=False)
        self._executor = SingleThreadedExecutor(context=self.context)
        self._executor.add_node(self.node)

    def spin_until(self, condition, seconds=PATIENCE):
        deadline = time.monotonic() + seconds
        while not condition() and time.monotonic() < deadline:
            self._executor.spin_once(0.01)
        return condition()

    def spin(self, seconds):
        self.spin_until(lambda: False, seconds)

    def collect(self, kind, topic, qos=100):
        self.node.create_subscription(kind, topic, (heard := []).append, qos)
        return heard

    def close(self):
        self._executor.shutdown()
        self.node.destroy_node()
        self.context.try_shutdown()
