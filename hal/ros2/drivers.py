"""The process's ROS devices. Each is made once, and opened as often as the service asks."""

from functools import cache

from hal.bases.wheels import Wheels
from hal.cameras.settings import CameraDeviceSettings
from hal.ros2.base import RosBase
from hal.ros2.camera import RosCamera, SimTimeCamera
from hal.ros2.session import Session
from hal.ros2.settings import RosSettings

_session = cache(Session)
_cameras: dict[RosSettings, RosCamera] = {}


@cache
def ros_base(settings: RosSettings, wheels: Wheels, nominal_track: float, command_timeout: float) -> RosBase:
    return RosBase(_session(settings), wheels, nominal_track, command_timeout)


def ros_camera(settings: RosSettings, device: CameraDeviceSettings) -> RosCamera:
    if settings not in _cameras:
        _cameras[settings] = (SimTimeCamera if settings.use_sim_time else RosCamera)(_session(settings), device)
    return _cameras[settings]
