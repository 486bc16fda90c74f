"""How a physics was stated, so that it can be stated again on another mesh."""

import copy
import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import dolfinx
import ufl
from ufl.corealg.traversal import traverse_unique_terminals

from pcbb_fem.errors import InputError
from pcbb_fem.mesh.mesh import Mesh
from pcbb_fem.mesh.regions import Region
from pcbb_fem.physics import values
from pcbb_fem.physics.loads import Load


class Recipe:
    """A class of physics and its arguments.

    Args:
        kind: The physics class, such as ``Elasticity``.
        given: The local names at the start of its ``__init__``.
        held: The arguments that map regions to fixed values or to other conditions that need no material.
        loaded: The arguments whose regions must have material.
        inside: The arguments that may be given by region of cells.
    """

    def __init__(
        self, kind: Callable[..., Any], given: Mapping[str, Any], *, held: str, loaded: str, inside: str
    ) -> None:
        self._kind, self._roles = kind, {"held": held, "loaded": loaded, "inside": inside}
        self.arguments = {
            name: _mapped(value, lambda expression: expression)
            for name, value in given.items()
            if name not in ("self", "mesh", "__class__")
        }

    def regions(self, role: str) -> list[tuple[str, Region]]:
        """The regions that are ``"held"``, ``"loaded"`` or ``"inside"``, each with its argument's name."""
        found: dict[tuple[str, Region], None] = {}
        for name in self._roles[role].split():
            given = self.arguments[name]
            for case in given if isinstance(given, list | tuple) else [given]:
                found |= dict.fromkeys((name, region) for region in case) if isinstance(case, Mapping) else {}
        return list(found)

    def on(self, mesh: Mesh, **changes: Any) -> Any:
        """The physics built again on another mesh, with ``changes`` to its arguments."""
        return self._kind(mesh, **self.arguments_on(mesh) | changes)

    def arguments_on(self, mesh: Mesh) -> dict[str, Any]:
        """The physics' arguments, with their UFL expressions moved to another mesh."""

        def moved(expression: Any) -> Any:
            twins = {}
            for terminal in traverse_unique_terminals(expression):
                if isinstance(terminal, dolfinx.fem.Constant):
                    twins[terminal] = dolfinx.fem.Constant(mesh.dolfinx, terminal.value.copy())
                elif isinstance(terminal, ufl.classes.GeometricQuantity):
                    twins[terminal] = type(terminal)(mesh.dolfinx.ufl_domain())
                elif isinstance(terminal, ufl.Coefficient):
                    raise InputError(
                        "The physics has a DOLFINx Function among its values, which belongs to the design's "
                        "mesh. To verify the part, give that value by region, or as a function of x."
                    )
            return ufl.replace(expression, twins)

        return _mapped(self.arguments, moved)


def _mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    """A copy of the containers in a value, with each UFL expression changed."""
    if values.is_ufl(value):
        return change(value)
    if isinstance(value, Mapping):
        return {key: _mapped(part, change) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(_mapped(part, change) for part in value)
    if isinstance(value, Load) and dataclasses.is_dataclass(value):
        return dataclasses.replace(value, **_mapped(vars(value), change))
    return copy.copy(value) if hasattr(value, "__array__") else value
