"""Compiles UFL, mending a form cache that a killed run left broken."""

import fcntl
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from pcbb_fem.errors import InputError
from pcbb_fem.runtime.parallel import Comm, anywhere, collective

_COMPILED: set[tuple[str, Path]] = set()  # the forms that this process has found in the cache


def cache_folder() -> Path:
    """The folder of DOLFINx's compiled forms."""
    folder = Path(dolfinx.jit.get_options()["cache_dir"])
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the form cache: {error}. Set XDG_CACHE_HOME to a writable folder."
        ) from None
    return folder


def compile_form(comm: Comm, form: ufl.Form) -> Any:
    """Compile a UFL form into a DOLFINx form, through the shared cache. Collective."""
    # DOLFINx takes the regions from the first integral of each type, even one that has none.
    regions = {
        i.integral_type(): i.subdomain_data() for i in form.integrals() if i.subdomain_data() is not None
    }
    form = ufl.Form(
        [
            i.reconstruct(subdomain_data=regions.get(i.integral_type())) if i.subdomain_data() is None else i
            for i in form.integrals()
        ]
    )
    if anywhere(comm, (key := (form.signature(), cache_folder())) not in _COMPILED):
        _fill_cache(comm, form)
        _COMPILED.add(key)
    return dolfinx.fem.form(form, jit_comm=MPI.COMM_SELF)


def compile_expression(comm: Comm, expression: Any, points: np.ndarray) -> Any:
    """Compile a UFL expression for evaluation at reference points. Collective."""
    _fill_cache(comm, (expression, points))
    return dolfinx.fem.Expression(expression, points, comm=MPI.COMM_SELF, dtype=np.float64)


def _fill_cache(comm: Comm, source: Any) -> None:
    with collective(comm):
        if comm.rank == 0:
            try:
                _compile_or_mend(source)
            except InputError:
                raise
            except (Exception, ufl.algorithms.check_arities.ArityMismatch) as error:
                raise InputError(
                    f"A form could not be compiled ({type(error).__name__}: {error}). "
                    "Check the UFL, and that a C compiler and Python's headers are installed."
                ) from error


def _compile_or_mend(source: Any) -> None:
    def compile_once() -> None:
        dolfinx.jit.ffcx_jit(MPI.COMM_SELF, source, {"scalar_type": np.float64}, {"timeout": 1})

    try:
        with _locked(fcntl.LOCK_SH):
            return compile_once()
    except (TimeoutError, ImportError):
        pass
    # With the lock to ourselves no other run is compiling, so what is still broken was abandoned.
    with _locked(fcntl.LOCK_EX):
        try:
            compile_once()
        except (TimeoutError, ImportError) as error:
            for module in _broken_modules(error):
                for leftover in cache_folder().glob(f"{module}.*"):
                    leftover.unlink(missing_ok=True)
            compile_once()


def _broken_modules(error: Exception) -> set[str]:
    """The modules that the error names; failing that, those whose library is missing."""
    folder = cache_folder()
    marked = {path.name.partition(".")[0] for path in folder.glob("libffcx_*.c.cached")}
    built = {path.name.partition(".")[0] for path in folder.glob("libffcx_*.so")}
    return set(re.findall(r"libffcx_\w+", str(error))) or marked - built


@contextmanager
def _locked(mode: int) -> Iterator[None]:
    with open(cache_folder() / "pcbb_fem.lock", "a+") as lock:
        with suppress(OSError):  # some cluster file systems have no locks
            fcntl.flock(lock, mode)
        yield
