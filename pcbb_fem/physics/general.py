"""Any stationary problem, stated as a UFL residual."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import ufl

from pcbb_fem.errors import InputError
from pcbb_fem.mesh.mesh import Mesh, domain_of
from pcbb_fem.mesh.regions import Region
from pcbb_fem.physics.model import Model
from pcbb_fem.runtime.leaving import require_all_ranks


class Physics:
    """The state ``u`` for which ``residual(u, v, rho)`` vanishes for every test function ``v``.

    Args:
        mesh: The mesh.
        space: A DOLFINx function space on it: scalar, vector or mixed.
        residual: Gives the UFL form. ``rho`` is the physical density. If the function declares
            ``penalty`` it receives that too, as a constant.
        dirichlet: Fixed values by region. A value is a number, a vector, a function of the
            coordinates, UFL, or a dictionary of those by component or subspace: ``{0: {"x": 0}}``.
            Where regions meet, the later one holds.
        names: What the state, or each field of a mixed state, is called in the output.
    """

    def __init__(
        self,
        mesh: Mesh,
        space: Any,
        residual: Callable[..., ufl.Form],
        *,
        dirichlet: Mapping[Region, Any] | None = None,
        names: Sequence[str] | str | None = None,
    ) -> None:
        self.mesh, self.space = mesh, space
        self._model = Model(domain_of(mesh), space, residual, dirichlet, names)
        self._model.settings["physics"] = type(self).__name__


def model_of(physics: Any, caller: str) -> Model:
    """What stands behind a user's physics, for the other folders."""
    if not isinstance(physics, Physics):
        raise InputError(f"{caller} takes a physics, such as Heat(mesh, ...), not {physics!r}.")
    require_all_ranks(physics.mesh.comm)
    return physics._model  # noqa: SLF001
