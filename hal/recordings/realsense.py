"""The RealSense SDK's own recordings, .bag and .db3."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hal.cameras.realsense import LEFT, RIGHT, Pairing, infrared_modes, load_sdk, rig_of
from hal.recordings.recording import Recording
from runtime.errors import InputError
from runtime.values import StereoFrame

_WAIT_MS = 200
_MOST_WAITS = 25


def open_realsense(path: Path) -> Recording:
    device, sensor, profiles = _load(path)
    seconds, notes, emitter = device.as_playback().get_duration().total_seconds(), [], load_sdk().option.emitter_enabled
    if sensor.supports(emitter) and sensor.get_option(emitter):
        notes.append("the projector was on, and its dots spoil tracking: record with the emitter off")
    count = max(round(seconds * profiles[LEFT].fps()), 1)
    return Recording(rig_of(profiles), count, partial(_frames, path), notes=tuple(notes))


def no_infrared(path: Path, streams: set[str]) -> InputError:
    return InputError(
        f"{path} holds no pair of infrared streams (it has: {', '.join(sorted(streams)) or 'none'}): "
        "record again with Infrared 1 and Infrared 2 on, as Y8, and the emitter off"
    )


def _load(path: Path) -> tuple[Any, Any, dict[int, Any]]:
    try:
        device = load_sdk().context({"dds": False}).load_device(str(path))
    except RuntimeError as error:
        raise InputError(
            f"the RealSense SDK cannot read {path} ({error}): upgrade pyrealsense2, or copy it again"
        ) from error
    if not (modes := infrared_modes(device)):
        raise no_infrared(path, {p.stream_name() for s in device.query_sensors() for p in s.get_stream_profiles()})
    return device, *next(iter(modes.values()))


def _frames(path: Path) -> Iterator[StereoFrame]:
    rs, (device, sensor, profiles), pairing = load_sdk(), _load(path), Pairing()
    playback, queue, waits = device.as_playback(), rs.frame_queue(4), 0
    playback.set_real_time(False)
    sensor.open([profiles[LEFT], profiles[RIGHT]])
    sensor.start(queue)
    try:
        while waits < _MOST_WAITS:
            has_ended = playback.current_status() == rs.playback_status.stopped
            is_there, image = queue.try_wait_for_frame(_WAIT_MS)
            waits = 0 if is_there else _MOST_WAITS if has_ended else waits + 1
            if is_there and (pair := pairing.add(image)):
                left, right = (np.array(side.get_data(), np.uint8) for side in pair)
                yield StereoFrame(pair[0].get_timestamp() / 1000, left, right)
    finally:
        sensor.stop()
        sensor.close()
