"""Many slow jobs on every core. Each result is saved as it comes, so an interrupted benchmark goes on."""

import hashlib
import json
import multiprocessing
import os
import signal
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import suppress
from pathlib import Path
from typing import Any

import runtime
from services.storage.files import check_writable

Job = dict[str, Any]
Result = dict[str, Any]
Progress = Callable[[float], None]


def _fingerprint() -> str:
    """Of all the code, the scorer included, so that results of other code are not mixed in."""
    root = Path(runtime.__file__).parents[1]
    sources = (path for name in ("runtime", "hal", "calib", "services") for path in sorted((root / name).rglob("*.py")))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


def run_jobs(work: Callable[[Job], Result], jobs: Sequence[Job], journal: Path, progress: Progress) -> list[Result]:
    """Gives each job merged with its result."""
    check_writable(journal)
    journal.parent.mkdir(parents=True, exist_ok=True)
    code, done = _fingerprint(), {}
    for line in journal.read_text(errors="replace").splitlines() if journal.exists() else ():
        with suppress(ValueError, KeyError, TypeError):  # a line that the interruption cut
            if (entry := json.loads(line))["code"] == code:
                done[_key(entry["job"])] = entry["result"]
    pending = {_key(job): job for job in jobs if _key(job) not in done}
    pool = ProcessPoolExecutor(
        len(os.sched_getaffinity(0)),
        multiprocessing.get_context("spawn"),
        signal.signal,
        (signal.SIGINT, signal.SIG_DFL),
    )
    try:
        futures = {pool.submit(work, job): job for job in pending.values()}
        for count, future in enumerate(as_completed(futures), 1):
            done[_key(futures[future])] = result = future.result()
            with journal.open("a") as file:
                file.write("\n" + json.dumps({"code": code, "job": futures[future], "result": result}))
            progress(1 - (len(pending) - count) / len(jobs))
    finally:
        pool.shutdown(cancel_futures=True)
    return [job | done[_key(job)] for job in jobs]


def _key(job: Job) -> str:
    return json.dumps(job, sort_keys=True)
