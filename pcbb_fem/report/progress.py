"""What a run shows while it works."""

import os
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, Self

from pcbb_fem.runtime.parallel import Comm

_COLUMNS = {"iteration": "4.0f", "stage": ".0f", "objective": ".6e", "volume": ".4f"}
_REFRESH_SECONDS = 0.1


class Progress:
    """A live line on a terminal, and a flushed line for each iteration elsewhere.

    Only rank 0 writes, to standard output, and no method communicates.

    Args:
        comm: The communicator, or None for a single process.
        enabled: Whether to show anything.
    """

    def __init__(self, comm: Comm, enabled: bool) -> None:
        self._enabled = enabled and (comm is None or comm.rank == 0) and sys.stdout is not None
        self._live: Any = None
        self._started = time.monotonic()
        self._refreshed = -float("inf")

    def __enter__(self) -> Self:
        with self._surviving():
            if self._enabled and sys.stdout.isatty() and os.environ.get("TERM") != "dumb":
                from rich.console import Console
                from rich.live import Live

                self._live = Live(console=Console(file=sys.stdout), auto_refresh=False)
                self._live.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop_live()

    def update(self, row: Mapping[str, float | int]) -> None:
        """Show a row of the history. Without ``seconds`` in it, the time is that since the start."""
        if not self._enabled:
            return
        now = time.monotonic()
        values = {name: format(row[name], style) for name, style in _COLUMNS.items() if name in row}
        values |= {
            name.partition(": ")[2] + ":": f"{row[name]:.5g}" for name in row if name.startswith("limit ")
        }
        values["time"] = _duration(row.get("seconds", now - self._started))
        with self._surviving():
            if self._live is None:
                print("  ".join(f"{name} {value}" for name, value in values.items()), flush=True)
                return
            from rich.text import Text

            parts = [part for name, value in values.items() for part in (f"{name} ", (f"{value}  ", "bold"))]
            due = now - self._refreshed >= _REFRESH_SECONDS
            self._live.update(Text.assemble(*parts), refresh=due)
            if due:
                self._refreshed = now

    def finish(self, message: str) -> None:
        """End the display with a message."""
        self._stop_live()
        if self._enabled:
            with self._surviving():
                encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
                print(message.encode(encoding, "backslashreplace").decode(encoding), flush=True)

    def _stop_live(self) -> None:
        live, self._live = self._live, None
        if live is not None:
            with self._surviving():
                live.stop()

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


def _duration(seconds: float) -> str:
    if not 60 <= seconds < float("inf"):
        return f"{seconds:.1f} s"
    minutes, rest = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{rest:02d}"
