"""Tell the kinds of recording apart."""

from pathlib import Path

from hal.recordings import euroc, kitti
from hal.recordings.recording import Recording
from runtime.errors import InputError


def open_recording(path: Path) -> Recording:
    if not path.exists():
        raise InputError(f"{path} does not exist: check the path")
    if path.is_dir():
        if root := euroc.find_root(path):
            return euroc.open_euroc(root)
        if layout := kitti.find_layout(path):
            return kitti.open_kitti(path, layout)
    raise InputError(
        f"{path} is not a recording: give a EuRoC folder (mav0/cam0, mav0/cam1) "
        "or a KITTI folder (image_0, image_1, calib.txt)"
    )
