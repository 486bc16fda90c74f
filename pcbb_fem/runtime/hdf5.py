"""h5py, importable before or after DOLFINx.

PETSc loads its libraries with global symbols, and an h5py wheel imported later would bind to
that HDF5 rather than to its own. Deep binding makes it look in its own libraries first.
"""

import os
import sys

_flags = sys.getdlopenflags()
if "petsc4py.PETSc" in sys.modules or "dolfinx" in sys.modules:
    sys.setdlopenflags(_flags | getattr(os, "RTLD_DEEPBIND", 0))
try:
    import h5py
finally:
    sys.setdlopenflags(_flags)

__all__ = ["h5py"]
