"""Topology optimisation on DOLFINx with a projected spectral method.

The public names are listed in ``__init__.pyi``. They load on first use,
so the array optimiser works without DOLFINx or MPI.
"""

import atexit
import importlib
import sys
from typing import Any

import lazy_loader as _lazy_loader

from pcbb_fem.runtime import failure as _failure, leaving as _leaving, version as _version

__version__ = _version.VERSION

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)


class _MpiFirst:
    """Loads MPI just before DOLFINx or PETSc, whose wheel finds its MPI library in no other way."""

    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> None:
        if name in ("dolfinx", "petsc4py.PETSc"):
            importlib.import_module("mpi4py.MPI")


sys.meta_path.insert(0, _MpiFirst)
_failure.JobHook.install()
atexit.register(_leaving.say_goodbye)
