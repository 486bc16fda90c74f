"""The progress display, on a pipe and on a terminal."""

import io
import subprocess
import sys
from types import SimpleNamespace

import pytest
from store.sample_runs import OneRank, child_environment

from pcbb_fem.report.progress import Progress

ROW = {"iteration": 7, "stage": 1, "objective": -12.5, "volume": 0.4, "seconds": 3725.0, "step": 1.0}
LINE = "iteration    7  stage 1  objective -1.250000e+01  volume 0.4000  time 1:02:05"


def show(comm, enabled=True):
    with Progress(comm, enabled) as progress:
        progress.update(ROW | {"iteration": 6})
        progress.update(ROW)
        progress.finish("done [bold]")


def test_plain_lines(capsys):
    show(OneRank())
    assert capsys.readouterr().out.splitlines()[1:] == [LINE, "done [bold]"]


@pytest.mark.parametrize(("rank", "enabled"), [(1, True), (0, False)])
def test_silence(capsys, rank, enabled):
    show(SimpleNamespace(rank=rank), enabled)
    assert capsys.readouterr().out == ""


def test_a_terminal_gets_one_line_that_is_rewritten(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    monkeypatch.setattr(sys, "stdout", terminal := Terminal())
    show(OneRank())
    shown = terminal.getvalue()
    assert shown.count("\n") == 2 and "   7" in shown and shown.endswith("done [bold]\n")


def test_a_closed_pipe_does_not_end_the_run():
    script = (
        "import sys; from pcbb_fem.report.progress import Progress; sys.stdin.read()\n"
        "with Progress(None, True) as progress: progress.update({'iteration': 0}); progress.finish('done')\n"
        "print('more'); print('survived', file=sys.stderr)"
    )
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", script], env=child_environment(), **pipes) as child:
        child.stdout.close()
        child.stdin.close()
        assert (child.stderr.read(), child.wait(60)) == (b"survived\n", 0)
