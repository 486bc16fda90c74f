"""What a run shows while it works."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self

from pcbb_fem.runtime.parallel import Comm

_REFRESH_SECONDS = 0.1
_LOG_SECONDS = 30.0  # between the lines of one stage, where they cannot be rewritten


class Progress:
    """One line for each stage of a run, which a terminal rewrites in place.

    A pipe or a file gets a stage's first two lines, which show its pace, then one every half minute, and
    its last. Only rank 0 writes, to standard output, and no method communicates.

    Args:
        comm: The communicator, or None for a single process.
        enabled: Whether to show anything.
    """

    def __init__(self, comm: Comm, enabled: bool) -> None:
        self._enabled = enabled and (comm is None or comm.rank == 0) and sys.stdout is not None
        self._live: Any = None
        self._stage = ""
        self._lines = 0
        self._line = ""
        self._is_shown = True
        self._started = self._shown = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.end_stage()

    def show(self, line: str) -> None:
        """Show how a stage stands, with the time that it has taken. The line's first word names the stage."""
        if not self._enabled:
            return
        with self._surviving():
            if (stage := line.split()[0]) != self._stage:
                self.end_stage()
                self._start_stage(stage)
            self._line = line
            self._lines += 1
            self._is_shown = False
            pause = _REFRESH_SECONDS if self._live else _LOG_SECONDS
            if self._lines <= 2 or time.monotonic() - self._shown >= pause:
                self._flush()

    def end_stage(self) -> None:
        """Leave the present stage's last line standing, with the time that the whole stage took."""
        with self._surviving():
            if self._stage and (self._live or not self._is_shown or time.monotonic() - self._shown > 1):
                self._flush()
        self._stage = ""
        live, self._live = self._live, None
        if live:
            with self._surviving():
                live.stop()

    def finish(self, message: str) -> None:
        """End the display with a message."""
        self.end_stage()
        if self._enabled:
            with self._surviving():
                print(_printable(message), flush=True)

    def _start_stage(self, stage: str) -> None:
        self._stage = stage
        self._lines = 0
        self._started = time.monotonic()
        if sys.stdout.isatty() and os.environ.get("TERM") != "dumb":
            from rich.console import Console
            from rich.live import Live

            console = Console(file=sys.stdout, markup=False, emoji=False, highlight=False)
            self._live = Live(console=console, auto_refresh=False)
            self._live.start()

    def _flush(self) -> None:
        self._is_shown = True
        self._shown = time.monotonic()
        line = _printable(f"{self._line}  {_duration(self._shown - self._started)}")
        if self._live:
            self._live.update(line, refresh=True)
        else:
            print(line, flush=True)

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        """Fall silent when the reader has gone, as after ``| head``."""
        try:
            yield
        except (OSError, ValueError):
            self._enabled = False
            # Otherwise the next print, or Python's own flush at exit, would fail in the same way.
            with suppress(OSError, ValueError, AttributeError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), sys.stdout.fileno())


def _printable(text: str) -> str:
    """The text with escapes for what would command the terminal, or what its encoding lacks."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    plain = "".join(each if each.isprintable() or each == "\n" else repr(each)[1:-1] for each in text)
    return plain.encode(encoding, "backslashreplace").decode(encoding)


def _duration(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{rest:02d}"
