import array
import math

from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion
from nav_msgs.msg import Odometry, Path
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Header

from runtime.core.geometry import Pose2


def header(t, frame=""):
    sec, nanosec = divmod(round(1e9 * t), 10**9)
    return Header(stamp=Time(sec=sec, nanosec=nanosec), frame_id=frame)


def pose(x, y, yaw=0.0):
    return Pose(
        position=Point(x=float(x), y=float(y)), orientation=Quaternion(z=math.sin(yaw / 2), w=math.cos(yaw / 2))
    )


def planar(pose):
    return Pose2(pose.position.x, pose.position.y, 2 * math.atan2(pose.orientation.z, pose.orientation.w))


def odometry(t, at):
    message = Odometry(header=header(t, "odom"), child_frame_id="base_link")
    message.pose.pose = pose(*at)
    return message


def path(frame, rows):
    return Path(header=header(0, frame), poses=[PoseStamped(pose=pose(*row)) for row in rows])


def image(t, pixels):
    height, width = pixels.shape
    message = Image(header=header(t), height=height, width=width, encoding="mono8", step=width)
    message.data = array.array("B", pixels.tobytes())
    return message


def camera_info(rig, side):
    K = [rig.fx, 0.0, rig.cx, 0.0, rig.fy, rig.cy, 0.0, 0.0, 1.0]
    P = [*K[:3], -side * rig.fx * rig.baseline, *K[3:6], 0.0, *K[6:], 0.0]
    R = [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]
    return CameraInfo(width=rig.width, height=rig.height, distortion_model="plumb_bob", d=[0.0] * 5, k=K, r=R, p=P)
