"""Time one job on today's code and on the first release, each in a new process with one thread.

A job is a function at the top level of a benchmark script. It prepares what need not be timed, and
returns the call to time:

    def solve_transship(n):
        problem = rg.read_smps(DATA / "smps" / "transship")
        scenarios = problem.sample(n, random_state=0)
        return lambda: problem.solve(rg.CVaR(0.9), scenarios).value

    old, new = on_release(solve_transship, 1000), on_today(solve_transship, 1000)
    print(old.seconds / new.seconds, old.result, new.result)

The new process imports the script again, so its top level may use only names that the release has.
Arguments and results should be plain data, such as numbers and arrays.
"""

import atexit
import functools
import io
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from harness import Timing, measure

COMMIT = "06efa8e"
REPOSITORY = Path(__file__).resolve().parents[2]

Job = Callable[..., Callable[[], Any]]

# The times of this process's runs of its job.
_seconds: list[float] = []


def on_release(job: Job, *args: Any, limit: float = 900, cpu_time: bool = False) -> Timing:
    """Time a job on the release. The arguments are those of `on_today`."""
    return _measure_in(_exported_release(), job, args, limit, cpu_time)


def on_today(job: Job, *args: Any, limit: float = 900, cpu_time: bool = False) -> Timing:
    """Time the call that `job(*args)` returns: the best of its runs within two seconds.

    The process is ended after `limit` seconds on the wall clock. `cpu_time` reports the processor's
    time instead of the wall clock's, which suits a busy machine.
    """
    return _measure_in(REPOSITORY, job, args, limit, cpu_time)


@functools.cache
def _exported_release() -> Path:
    """Return a temporary folder with the release's package. It is removed at exit."""
    command = ["git", "-C", str(REPOSITORY), "archive", "--format=zip", COMMIT, "riskgap"]
    archive = subprocess.run(command, capture_output=True, check=False)
    if archive.returncode:
        sys.exit(f"This needs a git clone with commit {COMMIT}: {archive.stderr.decode().strip()}")
    folder = Path(tempfile.mkdtemp(prefix="riskgap-release-")).resolve()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(folder)
    return folder


def _measure_in(tree: Path, job: Job, args: tuple, limit: float, cpu_time: bool) -> Timing:
    sys.path.insert(0, str(tree))  # A new process inherits the path.
    try:
        timing = measure(_run_job, tree, job, args, cpu_time, limit=limit)
    finally:
        sys.path.remove(str(tree))
    if timing.result is None:
        return timing
    seconds, result = timing.result
    return timing._replace(seconds=seconds, result=result)


def _run_job(tree: Path, job: Job, args: tuple, cpu_time: bool) -> tuple[float, Any]:
    """Run the job once more. Return its best time so far, and its result."""
    import riskgap

    if not Path(riskgap.__file__).resolve().is_relative_to(tree):
        raise ImportError(f"riskgap came from {riskgap.__file__}, not from {tree}.")
    call = job(*args)
    clock = time.process_time if cpu_time else time.perf_counter
    start = clock()
    result = call()
    _seconds.append(clock() - start)
    return min(_seconds), result
