"""The run options and the exit statuses that the command and problem scripts share."""

import argparse
import importlib
import inspect
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from pcbb_fem.errors import InputError, PcbbError
from pcbb_fem.optim import DEFAULT_MAX_ITER
from pcbb_fem.runtime.failure import end_job

if TYPE_CHECKING:
    from pcbb_fem.problem import Problem
    from pcbb_fem.run.result import DesignResult


class _UnsuccessfulError(PcbbError):
    """A run under ``--strict`` ended without success."""


_EXIT_STATUSES = {InputError: 2, _UnsuccessfulError: 3, KeyboardInterrupt: 130}


class Parser(argparse.ArgumentParser):
    """Raises where argparse would print, so that several ranks give one message."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def add_run_options(parser: argparse.ArgumentParser, output: str | None, verify: bool = False) -> None:
    """Add the options that ``optimize`` takes. Without a default ``output``, one must be given."""
    group = parser.add_argument_group("run options")
    group.add_argument(
        "-o", "--output", default=output, required=not output, metavar="FOLDER", help="for the results"
    )
    group.add_argument("--method", default="auto", metavar="NAME", help="auto, pcbb, spg, mma, oc or simpl")
    group.add_argument(
        "--max-iter", type=int, metavar="N", help=f"limit on iterations (default {DEFAULT_MAX_ITER})"
    )
    group.add_argument("--max-eval", type=int, metavar="N", help="limit on evaluations")
    group.add_argument("--tol", type=float, metavar="T", help="relative gain to stop at; 0 runs to a limit")
    group.add_argument("--x0", metavar="FOLDER", help="start from the design in this result")
    group.add_argument(
        "--resume", action="store_true", help="carry on from the checkpoint in the output folder"
    )
    group.add_argument(
        "--warm-up", action=argparse.BooleanOptionalAction, help="solve cheaper relatives first"
    )
    group.add_argument(
        "--verify",
        action=argparse.BooleanOptionalAction,
        default=verify,
        help="end with a smooth part, analysed again",
    )
    group.add_argument("--strict", action="store_true", help="exit with status 3 unless the run succeeds")
    group.add_argument("-q", "--quiet", action="store_true", help="show no progress")


def optimize_with(problem: "Problem", given: argparse.Namespace) -> "DesignResult":
    """Optimise as the run options say."""
    names = ("output", "method", "max_iter", "max_eval", "tol", "x0", "resume", "warm_up", "verify")
    result = problem.optimize(progress=not given.quiet, **{name: getattr(given, name) for name in names})
    if problem.comm.rank == 0 and not given.quiet and result.part:
        print(f"Open {Path(given.output) / 'report.html'} in a browser. The part's files are beside it.")
    elif problem.comm.rank == 0 and not given.quiet:
        print(f"Open {Path(given.output) / 'design.xdmf'} in ParaView, or look at design.png beside it.")
    if given.strict and not result.success:
        raise _UnsuccessfulError(result.message)
    return result


def guarded[T](action: Callable[[], T]) -> T:
    """Call ``action``. Our own errors end the process with one message, and their exit status."""
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            return action()
        except (PcbbError, KeyboardInterrupt, MemoryError) as error:
            status = next((code for kind, code in _EXIT_STATUSES.items() if isinstance(error, kind)), 1)
            stock = {
                KeyboardInterrupt: "Interrupted.",
                MemoryError: "Out of memory. Use a coarser mesh or more nodes.",
            }
            message = next((text for kind, text in stock.items() if isinstance(error, kind)), str(error))
    _load_mpi()
    end_job(lambda: print(f"error: {message}", file=sys.stderr), status)
    raise SystemExit(status)


def _show_warning(message: Warning | str, *origin: Any, **more: Any) -> None:
    if _load_mpi().COMM_WORLD.rank == 0:
        print(f"warning: {message}", file=sys.stderr)


def _load_mpi() -> Any:
    """Late, so that ``--help`` is quick; but without it each rank would think itself alone."""
    return importlib.import_module("mpi4py.MPI")


def run_script(
    build: Callable[..., "Problem"],
    argv: Sequence[str] | None = None,
    *,
    verify: bool = False,
    x0: Callable[[Any], Any] | None = None,
) -> "DesignResult":
    """Give a problem script the common run options, and run it.

    Each parameter of ``build`` that has a number or a text as its default becomes an option too.
    The output goes to ``out/`` under the script's name, unless ``-o`` says otherwise.

    Args:
        build: Returns the problem.
        argv: The arguments; by default those of the command line.
        verify: The default of ``--verify``.
        x0: The design to start from unless ``--x0`` names one, as a function of the cells' midpoints ``x``.
    """

    def run() -> "DesignResult":
        parser = Parser(description=build.__globals__.get("__doc__"))
        defaults = {name: p.default for name, p in inspect.signature(build).parameters.items()}
        own = {name: value for name, value in defaults.items() if isinstance(value, int | float | str)}
        for name, value in own.items():
            kind: Any = (
                {"action": argparse.BooleanOptionalAction}
                if isinstance(value, bool)
                else {"type": type(value)}
            )
            parser.add_argument(
                f"--{name.replace('_', '-')}", default=value, help="default %(default)s", **kind
            )
        add_run_options(parser, f"out/{Path(build.__code__.co_filename).stem}", verify)
        given = parser.parse_args(argv)
        problem = build(**{name: getattr(given, name) for name in own})
        if x0 and given.x0 is None:
            given.x0 = x0(problem.centres.T)
        return optimize_with(problem, given)

    return guarded(run)
