"""A released import path: what reads or draws a stored run, without DOLFINx or MPI."""

from pcbb_fem.part.stl import export_stl
from pcbb_fem.report.pictures import write_picture
from pcbb_fem.store.result import StoredResult, load_result

__all__ = ["StoredResult", "export_stl", "load_result", "write_picture"]
