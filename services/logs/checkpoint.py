"""The state of the pipeline's parts as a run begins, so that its log replays exactly by itself.

The handover is plain data, which every later release reads. The rest is an image of the parts' memory. It fits only the
very code that wrote it, and is not even opened by any other.
"""

import base64
import hashlib
import io
import pickle
import zlib
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import runtime
from runtime.core.geometry import Pose2
from runtime.errors import InputError
from runtime.odometry.state import PoseEstimate
from runtime.parts import Handover, Parts
from runtime.values import StereoRig
from runtime.vision.calibration import Learned
from services.logs.coding import Message
from services.logs.packing import packed, unpacked

_LARGEST_IMAGE = 500_000_000  # bytes; the largest map that the settings allow takes under half of that
_PLAIN = {"deque", "set", "frozenset", "dtype", "ndarray", "_reconstruct", "scalar"}  # beside runtime's own classes


class Checkpoint(NamedTuple):
    handover: Handover
    image: bytes = b""


def take_checkpoint(parts: Parts, is_whole: bool) -> Checkpoint:
    """On the loop's thread. A whole one takes some 10 ms."""
    if not is_whole:
        return Checkpoint(parts.handover)
    _Pickler(file := io.BytesIO(), protocol=4).dump(parts)
    return Checkpoint(parts.handover, file.getvalue())


def checkpoint_message(checkpoint: Checkpoint) -> Message:
    handover = checkpoint.handover
    message: Message = {
        "learned": handover.learned._asdict(),
        "pose": handover.estimate.pose,
        "covariance": handover.estimate.covariance,
        "last_ticket": handover.last_ticket,
        "last_mission": handover.last_mission,
    }
    if handover.site_pose:
        message["site_pose"] = packed(handover.site_pose)
    if checkpoint.image:
        message |= {"code": code_digest(), "parts": memoryview(zlib.compress(checkpoint.image, 1))}
    return message


def logged_handover(message: Message, rig: StereoRig) -> Handover:
    learned = message.get("learned") or Learned()._asdict()
    return Handover(
        rig=rig,
        learned=Learned(tuple(learned["values"]), tuple(learned["deviations"])),
        site_pose=unpacked(message.get("site_pose")),
        estimate=PoseEstimate(Pose2(*message["pose"]), tuple(message["covariance"])),
        last_ticket=message["last_ticket"],
        last_mission=message["last_mission"],
    )


def logged_parts(message: Message) -> Parts | None:
    """None unless this very code wrote them."""
    if message.get("code") != code_digest():
        return None
    try:
        image = zlib.decompressobj().decompress(base64.b64decode(message["parts"]), _LARGEST_IMAGE)
        parts = _Unpickler(io.BytesIO(image)).load()
    except Exception as error:  # a damaged image fails in many ways
        raise InputError(f"the log's checkpoint is damaged ({error}): use another log") from error
    return parts if isinstance(parts, Parts) else None


@cache
def code_digest() -> str:
    sources = sorted(Path(runtime.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """A view stays a view, since the parts write through one array and read through another."""
        if type(value) is not np.ndarray or not isinstance(value.base, np.ndarray) or not value.size:
            return NotImplemented
        offset = value.ctypes.data - value.base.ctypes.data
        return np.ndarray, (value.shape, value.dtype, value.base, offset, value.strides)


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        """It builds only arrays, containers and the runtime's own classes."""
        package = module.partition(".")[0]
        if package in ("builtins", "collections", "numpy") and name in _PLAIN:
            return super().find_class(module, name)
        found = super().find_class(module, name) if package == "runtime" and "." not in name else None
        if not (isinstance(found, type) and found.__module__ == module):
            raise pickle.UnpicklingError(f"{module}.{name} has no place in it")
        return found
