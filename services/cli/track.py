"""`track`."""

from pathlib import Path
from typing import Annotated

import typer

from runtime.errors import Refused
from services.cli.output import JsonFlag, StereoOption, print_json, print_rows, progress_bar, warn


def track(
    recording: Annotated[Path, typer.Argument(help="A log, a RealSense or ROS bag, or a EuRoC or KITTI folder.")],
    out: Annotated[Path | None, typer.Option(help="The TUM file to write.  [default: runs/NAME.tum]")] = None,
    calibration: StereoOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the tracker on a recording, and save the left camera's poses as a TUM file.

    Example: trajservo track MH_01_easy --out poses.tum
    """
    from services.offline.recordings import open_frames
    from services.offline.tracking import track_recording, tum_text
    from services.storage.files import check_writable, write_text

    opened, out = open_frames(recording, calibration), out or Path("runs") / f"{recording.resolve().stem}.tum"
    check_writable(out)
    for note in opened.notes:
        warn(note)
    with progress_bar("Tracking") as progress:
        result = track_recording(opened, progress)
    for t, reason in result.losses.items():
        warn(f"lost at {t:.2f} s: {reason}")
    found = result.statistics
    if not found["tracked_frames"]:
        raise Refused(f"none of the {found['frames']} stereo pairs could be tracked, so nothing is written")
    write_text(out, tum_text(result.estimate))

    if as_json:
        print_json({**found, "poses": str(out)})
        return
    rmse = found["rmse"]
    print_rows(
        {
            "frames tracked": f"{found['tracked_frames']} of {found['frames']}, with {found['restarts']} restarts",
            "distance": f"{found['distance']:.2f} m",
            "landmarks": f"{found['landmarks']} in all, {found['landmarks_per_frame']:.0f} in a frame",
            "track length": f"{found['frames_per_landmark']:.1f} frames",
            "time per frame": f"{found['median_time_ms']:.1f} ms (median)",
            "position error": "no ground truth" if rmse is None else f"{100 * rmse:.2f} cm RMSE, rigidly aligned",
            "poses": out,
        }
    )
