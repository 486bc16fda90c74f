"""Starting Python on several ranks from a test."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

TESTS = Path(__file__).parent
MPIEXEC = shutil.which(
    "mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
)


def excused(found):
    """Whether a test may be skipped for want of another program. In CI it may not, and so fails."""
    return not found and not os.environ.get("PCBB_TESTS_NEED_TOOLS")


def start_on_ranks(ranks, arguments, *, cwd=None, env=None):
    """Start Python with a script, or a list of arguments. One rank runs without a launcher."""
    arguments = arguments if isinstance(arguments, list | tuple) else [arguments]
    launcher = [MPIEXEC, "-n", ranks] if ranks > 1 else []
    path = os.pathsep.join(filter(None, [str(TESTS), os.environ.get("PYTHONPATH")]))
    return subprocess.Popen(
        [str(word) for word in (*launcher, sys.executable, *arguments)],
        cwd=cwd,
        env={**os.environ, "PYTHONPATH": path, **(env or {})},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def finish(process, timeout=600):
    """Wait for a started job. One that hangs is ended, and fails the test with what it printed."""
    try:
        out, err = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        process.kill()  # the launcher takes its ranks with it
        out, err = process.communicate()
        raise AssertionError(f"{process.args} hung:\n{out}\n{err}") from None
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def run_on_ranks(ranks, arguments, *, cwd=None, env=None, timeout=600, check=False):
    """Run a job to its end, and return the completed process. With `check` it has to succeed."""
    done = finish(start_on_ranks(ranks, arguments, cwd=cwd, env=env), timeout)
    assert not check or done.returncode == 0, f"{done.stdout}\n{done.stderr}"
    return done
