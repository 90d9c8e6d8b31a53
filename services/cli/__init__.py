"""The `trajservo` command."""

import os


def main() -> None:
    # The matrices and images are small: worker threads would only add jitter. Both are read at import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")
    from services.cli.app import run

    run()
