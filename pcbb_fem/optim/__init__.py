"""Minimisation over a box cut by one volume constraint, on plain or distributed arrays."""

from pcbb_fem.optim.driver import minimize
from pcbb_fem.optim.loop import Optimiser, check_settings
from pcbb_fem.optim.projection import project
from pcbb_fem.optim.result import Result, Status
from pcbb_fem.optim.scipy_bridge import scipy_method
from pcbb_fem.optim.stopping import DEFAULT_MAX_ITER, DEFAULT_TOL

__all__ = [
    "DEFAULT_MAX_ITER",
    "DEFAULT_TOL",
    "Optimiser",
    "Result",
    "Status",
    "check_settings",
    "minimize",
    "project",
    "scipy_method",
]
