"""Turns Ctrl-C and SIGTERM into a request to stop after the present iteration."""

import signal
import threading
from typing import Any, Self

from pcbb_fem.runtime.parallel import Comm, anywhere


class Interruption:
    """A context where the first Ctrl-C or SIGTERM only sets ``requested``. A second Ctrl-C acts as usual."""

    _terminated = False

    def __init__(self, comm: Comm = None) -> None:
        self._comm = comm
        self.requested = False
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        # A script with several runs must not start the next, on any rank.
        if anywhere(self._comm, Interruption._terminated) if self._comm else Interruption._terminated:
            raise SystemExit(128 + signal.SIGTERM)
        if threading.current_thread() is threading.main_thread():
            self._previous = {
                number: signal.signal(number, self._note) for number in (signal.SIGINT, signal.SIGTERM)
            }
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, frame: Any) -> None:
        self.requested = True
        if number == signal.SIGTERM:
            Interruption._terminated = True
        else:
            signal.signal(signal.SIGINT, signal.default_int_handler)
