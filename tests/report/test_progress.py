"""The progress display, on a pipe and on a terminal."""

import io
import subprocess
import sys
from types import SimpleNamespace

import pytest
from store.sample_runs import OneRank, child_environment

from pcbb_fem.report.progress import Progress


def show(comm, enabled=True):
    with Progress(comm, enabled) as progress:
        for stage in "layout", "shape":
            for number in range(200):
                progress.show(f"{stage} {number} [bold]")
        progress.finish("done [bold] \x1b[2J")


def test_a_pipe_gets_the_first_lines_of_a_stage_and_its_last(capsys):
    show(OneRank())
    *lines, last = capsys.readouterr().out.splitlines()
    stages = [f"{stage} {number} [bold]" for stage in ("layout", "shape") for number in (0, 1, 199)]
    assert [line.partition("  ")[0] for line in lines] == stages
    assert last == r"done [bold] \x1b[2J"


def test_a_pipe_hears_of_a_long_stage_every_half_minute(capsys, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: seconds)
    monkeypatch.setattr("pcbb_fem.report.progress.time", clock)
    seconds = 0
    with Progress(None, True) as progress:
        for seconds in range(101):
            progress.show(f"layout {seconds}")
    lines = capsys.readouterr().out.splitlines()
    assert [int(line.split()[1]) for line in lines] == [0, 1, 31, 61, 91, 100]
    assert lines[-1].endswith("0:01:40")


@pytest.mark.parametrize(("rank", "enabled"), [(1, True), (0, False)])
def test_silence(capsys, rank, enabled):
    show(SimpleNamespace(rank=rank), enabled)
    assert capsys.readouterr().out == ""


def test_a_terminal_gets_one_line_for_each_stage(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    monkeypatch.setattr(sys, "stdout", terminal := Terminal())
    show(OneRank())
    shown = terminal.getvalue()
    layout, shape, last = (line.rpartition("\r")[2] for line in shown.split("\n")[:-1])
    assert "layout 199 [bold]" in layout and "shape 199 [bold]" in shape and "done [bold]" in last


def test_a_closed_pipe_does_not_end_the_run():
    script = (
        "import sys; from pcbb_fem.report.progress import Progress; sys.stdin.read()\n"
        "with Progress(None, True) as progress: progress.show('layout'); progress.finish('done')\n"
        "print('more'); print('survived', file=sys.stderr)"
    )
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", script], env=child_environment(), **pipes) as child:
        child.stdout.close()
        child.stdin.close()
        assert (child.stderr.read(), child.wait(60)) == (b"survived\n", 0)
