"""Logs as Foxglove reads them, judged by the schemas in its own package."""

import json
import math
from dataclasses import replace

import jsonschema
import numpy as np
import pytest
from foxglove import messages as foxglove
from google.protobuf import json_format, message_factory
from google.protobuf.descriptor_pb2 import FileDescriptorSet
from google.protobuf.descriptor_pool import DescriptorPool
from hypothesis import given
from hypothesis import strategies as st
from mcap.reader import make_reader
from scipy.spatial.transform import Rotation

from runtime.core.geometry import invert, rigid
from services.logs.checkpoint import logged_handover
from services.logs.coding import decode, encode
from services.logs.reader import Log, LoggedTick
from services.logs.replay import Playback, replay
from services.logs.report import report_html
from services.logs.schemas import CHANNELS
from tests.bench_robot import Bench
from tests.scenes import SAMPLES


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """With a head, depth and a gyro, a replaced route, and at last a number that JSON cannot hold."""
    folder, random = tmp_path_factory.mktemp("log"), np.random.default_rng(0)
    robot = Bench(folder, "sim", head={}, log={"folder": folder, "images": True})
    robot.tamper = lambda frame: replace(
        frame, depth=random.integers(0, 2**16, (24, 32), np.uint16), gyro=tuple(random.normal(0, 1e-4, 3).tolist())
    )
    robot.body.battery_volts = None
    robot.set_off(seconds=0.7).ask("follow", [(1, 0.3)])
    robot.run(0.3)
    robot.body.battery_volts = math.nan
    robot.run(0.1, lambda tick: tick.event)
    robot.daemon.close()
    with (path := robot.daemon.robot.recorder.newest).open("rb") as file:
        records = [
            (channel.topic, schema, json.loads(message.data, parse_constant=pytest.fail))
            for schema, channel, message in make_reader(file).iter_messages()
        ]
    return robot, Log(path), records


def check_parsable(schema):
    """The rules of Foxglove's parseJsonSchema."""
    if schema["type"] == "array":
        assert schema["items"]["type"] != "array"
        check_parsable(schema["items"])
    elif schema["type"] == "object":
        for field in schema["properties"].values():
            check_parsable(field)
    else:
        assert schema["type"] in ("boolean", "string", "number", "integer")


def as_protobuf(value, descriptor):
    """Every field must be there, but those that later releases added. Only time is spelled otherwise."""
    if descriptor is None:
        return value
    if isinstance(value, list):
        return [as_protobuf(item, descriptor) for item in value]
    if descriptor.name == "Timestamp":
        assert value.keys() == {"sec", "nsec"}
        return f"{np.datetime64(value['sec'], 's')}.{value['nsec']:09}Z"
    fields = descriptor.fields_by_name
    assert set(fields) - set(value) <= {"metadata", "timestamp" if descriptor.name == "ImageAnnotations" else ""}
    return {name: as_protobuf(item, fields[name].message_type) for name, item in value.items()}


def shortened(fields):
    """One item of each shape is enough for a list, and the validator is slow."""
    return {
        name: [*{repr(item.keys()) if isinstance(item, dict) else type(item): item for item in value}.values()]
        if isinstance(value, list)
        else value
        for name, value in fields.items()
    }


def test_every_message_of_every_channel_is_valid(run):
    *_, records = run
    assert {topic for topic, *_ in records} == CHANNELS.keys()
    for name, data in {schema.name: schema.data for _, schema, _ in records}.items():
        check_parsable(own := json.loads(data))
        validator, kind = jsonschema.Draft7Validator(own), None
        if name.startswith("foxglove."):
            files = FileDescriptorSet.FromString(getattr(foxglove, name.split(".")[1]).get_schema().data).file
            kind = message_factory.GetMessages(files, DescriptorPool())[name]
        for message in (message for _, schema, message in records if schema.name == name):
            validator.validate(json.loads(json.dumps(message), object_hook=shortened))
            assert message.keys() <= own["properties"].keys()
            if kind:
                json_format.ParseDict(as_protobuf(message, kind.DESCRIPTOR), kind())


def test_the_drawings_agree_with_the_world(run):
    robot, _, records = run
    newest = {message.get("child_frame_id", topic): message for topic, _, message in records}

    def matrix(transform):
        return rigid(
            Rotation.from_quat([*transform["rotation"].values()]).as_matrix(), [*transform["translation"].values()]
        )

    ended = next(tick for tick in robot.ticks if tick.state == "fault")
    T_world_base = matrix(newest["base_link"])
    assert T_world_base[:2, 3] == pytest.approx(robot.body.pose_at(ended.inputs.frame.t)[:2], abs=0.005)
    first, *_, last = (np.array([*pose["position"].values()]) for pose in newest["/path"]["poses"])
    assert 0.03 < first[0] < T_world_base[0, 3]
    assert last - first == pytest.approx([1, 0.3, 0], abs=0.02)
    assert matrix(newest["camera/left"]) == pytest.approx(robot.ticks[-1].step.T_base_camera, abs=1e-4)

    points = np.reshape(newest["/features"]["points"], (-1, 3))
    P = np.reshape(newest["/camera/calibration"]["P"], (3, 4))
    seen = P @ invert(np.reshape(newest["/features"]["T_world_camera"], (4, 4))) @ np.c_[points, np.ones(len(points))].T
    dots = [(dot["x"], dot["y"]) for dot in newest["/camera/features"]["points"][0]["points"]]
    assert np.median(dots - (seen[:2] / seen[2]).T, axis=0) == pytest.approx([0.5, 0.5], abs=0.2)


def test_replay_gives_back_depth_gyro_and_joints_exactly(run):
    robot, log, _ = run
    playback, ticks = Playback(log, log.setup), list(log.ticks())
    for logged, tick in zip(ticks, robot.ticks[-len(ticks) :], strict=True):
        playback.load(logged)
        inputs = playback.loop.tick().inputs
        assert inputs.joints == tick.inputs.joints
        assert inputs.frame.gyro == tick.inputs.frame.gyro
        np.testing.assert_array_equal(inputs.frame.depth, tick.inputs.frame.depth, strict=True)
    assert ticks[0].reading().battery_volts is None
    assert math.isnan(ticks[-1].reading().battery_volts)
    assert replay(log, log.setup).summary()["identical"]


@given(st.lists(st.floats()), st.floats())
def test_any_number_comes_back_from_strict_json(numbers, number):
    data = encode({"rows": np.array(numbers), "fix": {"x": number}})
    json.loads(data, parse_constant=pytest.fail)
    assert repr(decode(data)) == repr({"rows": numbers, "fix": {"x": number}})


def test_joints_of_version_1_open():
    tick = LoggedTick(0, messages={"/joints": {"rows": [[1.0, 0.1, 0.2], [2.0, 0.3, 0.4]], "error": ""}})
    assert tick.joints().rows == ((1.0, 0.1, 0.2), (2.0, 0.3, 0.4))


@pytest.mark.parametrize("version", [1, 2, 3])
def test_each_version_reports(version):
    log = Log(SAMPLES / f"log-v{version}.mcap")
    page = report_html(log)
    assert (log.version, "<th>Ended<td>arrived" in page, "<th>Driven<td>0.3 m" in page or "<td>0.2 m" in page) == (
        version,
        True,
        True,
    )
    assert logged_handover(next(log.ticks()).messages["/checkpoint"], log.rig).site_pose is None
    assert list(log.ticks())[-1].reading().odometry.x == pytest.approx(0.25, abs=0.01)
