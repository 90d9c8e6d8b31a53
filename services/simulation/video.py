"""The camera's view, with each feature where it is and where it should be."""

import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import cv2
import numpy as np

from hal.sim.camera import D435
from runtime.core.arrays import Image
from runtime.loop import Tick
from services.storage.files import atomic_path

_TRACKED, _DESIRED, _TEXT = (80, 230, 60), (40, 150, 255), (255, 255, 255)
_BITS = 4  # of sub-pixel precision
_LINE_HEIGHT = 20


def draw_view(image: Image, tick: Tick) -> Image:
    """A BGR picture."""
    step = tick.step
    assert step
    view = np.asarray(cv2.cvtColor(image, cv2.COLOR_GRAY2BGR), np.uint8)
    seen, desired = (np.rint(p.clip(-5000, 5000) * 2**_BITS).astype(int) for p in (step.pixels, step.desired_pixels))
    for here, there in zip(seen.tolist(), desired.tolist(), strict=True):
        cv2.line(view, here, there, _DESIRED, 1, cv2.LINE_AA, _BITS)
        cv2.circle(view, there, 6 << _BITS, _DESIRED, 1, cv2.LINE_AA, _BITS)
    for pixel in np.rint(step.tracks.pixels * 2**_BITS).astype(int).tolist() if step.tracks else ():
        cv2.circle(view, pixel, 2 << _BITS, _TRACKED, -1, cv2.LINE_AA, _BITS)

    lines = [f"{step.route_time:.1f} s  {tick.state}  {tick.v:+.2f} m/s  {tick.omega:+.2f} rad/s"]
    lines += textwrap.wrap(tick.reason, 76)
    view[: _LINE_HEIGHT * len(lines) + 4] //= 4
    labels = [(line, (6, 16 + _LINE_HEIGHT * row), _TEXT) for row, line in enumerate(lines)]
    labels += [("tracked", (view.shape[1] - 140, 16), _TRACKED), ("desired", (view.shape[1] - 70, 16), _DESIRED)]
    for text, corner, colour in labels:
        cv2.putText(view, text, corner, cv2.FONT_HERSHEY_SIMPLEX, 0.48, colour, 1, cv2.LINE_AA)
    return view


@contextmanager
def video_writer(path: Path, rate_hz: float) -> Iterator[Callable[[Tick], object]]:
    with atomic_path(path) as temporary:
        writer = cv2.VideoWriter(str(temporary), cv2.VideoWriter.fourcc(*"mp4v"), rate_hz, (D435.width, D435.height))
        if not writer.isOpened():
            raise OSError("this OpenCV cannot write MPEG-4 video: run with --no-video")
        try:
            yield lambda tick: (frame := tick.inputs.frame) and tick.step and writer.write(draw_view(frame.left, tick))
        finally:
            writer.release()
