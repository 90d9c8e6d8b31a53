import cv2
import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from runtime import InputError, Limits
from runtime.core.geometry import Pose2
from services.offline.recordings import open_frames, read_drive
from services.offline.tracking import track_recording
from services.routes.opening import open_route
from tests.scenes import SAMPLES, tripod


def write_bag(path, baseline=0.05, has_info=True, storage=None, has_raw=False, has_plans=False):
    """Eight frames, 2 cm apart, with odometry. ROS 1 has raw rectified images; ROS 2 compressed, unrectified ones."""
    is_ros1 = path.suffix == ".bag"
    store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.LATEST)
    serialize, connections, camera = store.serialize_ros1 if is_ros1 else store.serialize_cdr, {}, tripod()

    def make(kind, *values):
        return store.types[kind.replace("/", "/msg/")](*values)

    def write(topic, message):
        if topic not in connections:
            connections[topic] = bag.add_connection(topic, message.__msgtype__, typestore=store)
        bag.write(connections[topic], 10**12 + index * 10**8, serialize(message, message.__msgtype__))

    with rosbag1.Writer(path) if is_ros1 else rosbag2.Writer(path, version=9, storage_plugin=storage) as bag:
        for index in range(8):
            header = make(
                "std_msgs/Header", *[index] * is_ros1, make("builtin_interfaces/Time", 1000, index * 10**8), ""
            )
            frame = camera.photograph(index / 10, Pose2(0.02 * index))
            for side, image, shift in (("infra1", frame.left, 0), ("infra2", frame.right, -383 * baseline)):
                if is_ros1:
                    write(
                        f"/{side}/image_rect_raw",
                        make("sensor_msgs/Image", header, 480, 640, "mono8", 0, 640, image.ravel()),
                    )
                    if has_raw:  # 12 bits in 16
                        deep = (image.astype("<u2") << 4).view(np.uint8).ravel()
                        write(
                            f"/{side}/image_raw", make("sensor_msgs/Image", header, 480, 640, "mono16", 0, 1280, deep)
                        )
                else:
                    png = cv2.imencode(".png", image)[1].ravel()
                    write(f"/{side}/image_raw/compressed", make("sensor_msgs/CompressedImage", header, "png", png))
                P = np.array([[383, 0, 319.5, shift], [0, 383, 239.5, 0], [0, 0, 1, 0]])
                lens = np.zeros(5), P[:, :3].ravel(), np.eye(3).ravel(), P.ravel()
                region = make("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
                if has_info:
                    write(
                        f"/{side}/camera_info",
                        make("sensor_msgs/CameraInfo", header, 480, 640, "plumb_bob", *lens, 0, 0, region),
                    )
            place = make("geometry_msgs/Point", 0.02 * index, 0, 0), make("geometry_msgs/Quaternion", 0, 0, 0, 1)
            twist = make("geometry_msgs/Twist", *(make("geometry_msgs/Vector3", x, 0, 0) for x in (0.2, 0)))
            pose = make("geometry_msgs/PoseWithCovariance", make("geometry_msgs/Pose", *place), np.zeros(36))
            write(
                "/odom",
                make(
                    "nav_msgs/Odometry",
                    header,
                    "",
                    pose,
                    make("geometry_msgs/TwistWithCovariance", twist, np.zeros(36)),
                ),
            )
            write("/cmd_vel", twist)
            if has_plans:
                spots = [make("geometry_msgs/Point", 0.05 * k, 0.05 * k, 0) for k in range(index, 21)]
                poses = [
                    make("geometry_msgs/PoseStamped", header, make("geometry_msgs/Pose", at, place[1])) for at in spots
                ]
                for topic in ("/plan", "/local_plan"):
                    write(topic, make("nav_msgs/Path", header, poses))
    return path


@pytest.mark.parametrize(
    ("name", "storage"),
    [("drive.bag", None), ("sqlite", rosbag2.StoragePlugin.SQLITE3), ("mcap", rosbag2.StoragePlugin.MCAP)],
)
def test_ros_bags_are_tracked_and_give_a_drive(tmp_path, name, storage):
    bag = write_bag(tmp_path / name, storage=storage)
    for path in (bag, *bag.glob("*.db3"), *bag.glob("*.mcap")):
        found = track_recording(open_frames(path)).statistics
        assert (found["tracked_frames"], found["distance"]) == pytest.approx((8, 0.14), abs=0.003)
    drive = read_drive(bag, (0.035, 0.23), None, lambda _: None)
    assert drive.wheels[-1] == pytest.approx([1000.7, 0.14, 0.14])
    assert drive.commands[-1] == pytest.approx([1000.7, 0.2, 0])


def test_a_bag_with_no_calibration_or_a_zero_baseline(tmp_path):
    bare = write_bag(tmp_path / "bare.bag", has_info=False)
    with pytest.raises(InputError, match="--calibration"):
        open_frames(bare)
    assert open_frames(bare, SAMPLES / "camchain-v1.yaml").rig.baseline == 0.05
    with pytest.raises(InputError, match="baseline is 0"):
        open_frames(write_bag(tmp_path / "zero.bag", baseline=0))
    bare.write_bytes(bare.read_bytes()[:5000])
    with pytest.raises(InputError, match="not a readable bag"):
        open_frames(bare)


def test_a_calibration_takes_the_raw_topics_and_never_rectifies_twice(tmp_path):
    lens = SAMPLES / "users_files/camchain-imu-only.yaml"
    both = write_bag(tmp_path / "both.bag", has_raw=True)
    assert open_frames(both, lens).notes == ("using /infra1/image_raw and /infra2/image_raw",)
    raw, rectified = (next(open_frames(both, given).frames()) for given in (SAMPLES / "camchain-v1.yaml", None))
    assert np.abs(raw.left.astype(int) - rectified.left).mean() < 2
    with pytest.raises(InputError, match="would rectify them again"):
        open_frames(write_bag(tmp_path / "rectified.bag"), lens)


@pytest.mark.parametrize("name", ["drive.bag", "folder"])
def test_a_path_or_odometry_topic_is_a_route(tmp_path, name):
    bag = str(write_bag(tmp_path / name, storage=rosbag2.StoragePlugin.MCAP, has_plans=True))
    planned, driven = open_route(bag, Limits()), open_route(bag, Limits(), topic="odom")
    assert planned.origin.rows.source.endswith(" /plan")
    assert planned.samples[-1, 1:4] == pytest.approx((1, 1, np.pi / 4), abs=1e-3)
    assert (driven.length, driven.duration) == pytest.approx((0.14, 0.7))
    with pytest.raises(InputError, match="routes on /local_plan, /odom, /plan: choose one"):
        open_route(bag, Limits(), topic="/cmd_vel")


def test_a_realsense_db3_gives_every_pair(db3_recording):
    path, sent = db3_recording
    frames = list(open_frames(path).frames())
    assert [frame.t for frame in frames] == pytest.approx([frame.t for frame in sent])
    assert all((a.left == b.left).all() and (a.right == b.right).all() for a, b in zip(frames, sent, strict=True))
    with pytest.raises(InputError, match="no wheel odometry"):
        read_drive(path, None, None, lambda _: None)


@pytest.mark.parametrize("command", [["track"], ["calibrate", "mount"]])
def test_a_realsense_bag_without_infrared_is_refused(trajservo, public_data, command):
    done = trajservo(*command, next((public_data / "realsense_bag").iterdir()))
    assert done.returncode == 2
    assert "no pair of infrared streams (it has: Color_0, Depth_0)" in done.stderr
