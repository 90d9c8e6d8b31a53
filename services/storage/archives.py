"""Versioned NumPy archives, with no pickles."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from runtime.errors import InputError
from services.storage.validation import check_version

MAX_BYTES = 1_000_000_000  # unpacked


@contextmanager
def open_archive(path: Path, version: int, remedy: str) -> Iterator[Any]:
    """Whatever goes wrong inside the block counts as damage to the file."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                raise InputError(f"{path} unpacks to over {MAX_BYTES / 1e9:g} GB: {remedy}")
        with np.load(path) as file:
            check_version(file["version"].item(), version, path)
            yield file
    except InputError:
        raise
    except Exception as error:  # zip, zlib and NumPy each have errors of their own
        raise InputError(f"{path} is damaged ({error}): restore it, or {remedy}") from error
