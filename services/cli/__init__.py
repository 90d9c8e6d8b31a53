"""The `trajservo` command."""

import os
import sys
from pathlib import Path

from runtime.errors import InputError, Refused


def main() -> None:
    """Exit with 0 when done, 1 when the job failed, and 2 for bad input."""
    # The matrices and images are small: worker threads would only add jitter. Both are read at import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")
    try:
        _dispatch(sys.argv[1:])
    except (InputError, OSError, Refused) as error:
        print("trajservo:", " ".join(str(error).split()), file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _dispatch(arguments: list[str]) -> None:
    options = dict(zip(arguments[1::2], arguments[2::2], strict=False))
    # The robot may be rolling, so a plain halt does not wait for Typer to load.
    if arguments[:1] == ["halt"] and len(arguments) % 2 and options.keys() <= {"--config", "--driver", "--port"}:
        from services.robot.halting import halt_robot

        config = options.get("--config")
        halt_robot(Path(config) if config else None, options.get("--driver"), options.get("--port"))
    else:
        from services.cli.app import run

        run(arguments)
