"""What driving has taught about the stereo calibration, kept from one start of the service to the next."""

import json
import logging
import threading
from dataclasses import asdict
from pathlib import Path

from pydantic import Field

from runtime.core.settings import Settings
from runtime.core.text import read_text
from runtime.errors import InputError
from runtime.values import StereoRig
from runtime.vision.calibration import NAMES, Learned
from services.config.files import MAX_CONFIG_BYTES
from services.storage.files import write_text
from services.storage.validation import check_version, validated

LEARNED_VERSION = 1

log = logging.getLogger(__name__)


class _Estimate(Settings):
    value: float = Field(ge=-5, le=5)
    deviation: float = Field(gt=0)


class _File(Settings):
    version: int
    rig: StereoRig
    errors: dict[str, _Estimate]


def load_learned(path: Path) -> tuple[StereoRig, Learned] | None:
    """The wheels' scale is not kept, since a change of tyres or of their calibration would outdate it unseen."""
    if not path.exists():
        return None
    try:
        content = json.loads(read_text(path, MAX_CONFIG_BYTES))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error}): delete it, and it is learned again") from error
    check_version(content.get("version") if isinstance(content, dict) else None, LEARNED_VERSION, path)
    file, unknown = validated(_File, content, path), Learned()
    values, deviations = list(unknown.values), list(unknown.deviations)
    for index, name in enumerate(NAMES):
        if estimate := file.errors.get(name):
            values[index], deviations[index] = estimate.value, estimate.deviation
    return file.rig, Learned(tuple(values), tuple(deviations))


def save_learned(path: Path, rig: StereoRig, learned: Learned) -> None:
    rows = zip(NAMES, *learned, strict=True)
    errors = {name: {"value": value, "deviation": spread} for name, value, spread in rows if name != "wheel_scale"}
    write_text(path, json.dumps({"version": LEARNED_VERSION, "rig": asdict(rig), "errors": errors}, indent=2) + "\n")


class LearnedStore:
    """A file that cannot be read or written costs accuracy in the first metres, and never stops the robot."""

    def __init__(self, path: Path) -> None:
        self._path, self._writer, self.warnings = path, threading.Thread(), list[str]()
        self.at_start: tuple[StereoRig, Learned] | None = None
        try:
            self.at_start = load_learned(path)
        except InputError as error:
            self._warn(f"the learned calibration is neither used nor renewed: {error}")

    def save(self, rig: StereoRig, learned: Learned) -> None:
        """Without waiting."""
        if not (self.warnings or self._writer.is_alive()):
            self._writer = threading.Thread(target=self._write, args=(rig, learned), name="learned")
            self._writer.start()

    def close(self) -> None:
        if self._writer.is_alive():
            self._writer.join()

    def _write(self, rig: StereoRig, learned: Learned) -> None:
        try:
            save_learned(self._path, rig, learned)
        except (InputError, OSError) as error:
            self._warn(f"the learned calibration is not kept: {error}")

    def _warn(self, warning: str) -> None:
        self.warnings = [warning]
        log.warning("%s", warning)
