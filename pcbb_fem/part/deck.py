"""A part and its analysis as a deck for CalculiX, with quadratic elements."""

import io
import re
from dataclasses import dataclass, field
from itertools import batched

import numpy as np
from scipy.sparse import csr_array, hstack

from pcbb_fem.formats.common.arrays import positions_by_value
from pcbb_fem.formats.common.shapes import FACETS, Shape
from pcbb_fem.part.body import Body
from pcbb_fem.part.equations import eliminated
from pcbb_fem.part.simplices import find_rows

_REAL = "%.12e"  # CalculiX reads 20 characters
_ALIKE = 1e-3  # values that differ by less share a material or a spring


@dataclass
class Step:
    """A load case of a CalculiX deck. Each array has a row for each node, a column for each component.

    ``applied`` are the loads on regions, and ``spread`` those of weight, sources and fluxes. ``films`` are
    facets as rows of vertices, each with an ambient temperature and a coefficient. Under inertia relief,
    ``inertial`` forces balance the loads, and some ``anchors`` are held at the ``values`` that they take.
    """

    name: str
    fixed: np.ndarray
    values: np.ndarray
    applied: np.ndarray
    spread: np.ndarray
    films: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    inertial: np.ndarray | float = 0.0
    anchors: np.ndarray | bool = False


@dataclass
class Joined:
    """The joints of a part, on the components of some of its nodes.

    Attributes:
        equations: On those, and then on further unknowns. They hold for a state less its step's ``values``.
        springs: Linear functions of the components, with a stiffness for each; all springs on those nodes.
        masses: Likewise, with a mass for each.
    """

    nodes: np.ndarray
    equations: csr_array
    springs: tuple[csr_array, np.ndarray]
    masses: tuple[csr_array, np.ndarray]


@dataclass
class Deck:
    """A part's mesh, materials, sets and load cases, to be written as a CalculiX deck.

    Attributes:
        kind: ``"stress"`` or ``"strain"`` for elasticity, whose plane that is in 2D; or ``"heat"``.
        materials: For each cell the modulus, Poisson's ratio and the density; or the conductivity.
        springs: For each node its stiffness to the ground along each axis.
        masses: For each node the mass that is attached to it.
        sets: For each set its name, whether it is of cells, and those cells or else its nodes.
        thermal: Each cell's coefficient of expansion, and for each step each node's rise in temperature.
    """

    mesh: Body
    kind: str
    thickness: float
    materials: np.ndarray
    springs: np.ndarray
    masses: np.ndarray
    sets: list[tuple[str, bool, np.ndarray]]
    steps: list[Step]
    joined: Joined | None = None
    thermal: tuple[np.ndarray, list[np.ndarray]] | None = None

    @property
    def _dim(self) -> int:
        return self.mesh.nodes.shape[1]

    def encode(self) -> bytes:
        """The content of the ``.inp`` file."""
        out, mesh = io.StringIO(), self.mesh
        element = "C3D10" if self._dim == 3 else "CPE6" if self.kind == "strain" else "CPS6"
        out.write("*HEADING\nA part verified by pcbb_fem, in the units of its mesh\n")
        _table(out, "*NODE, NSET=ALL_NODES", _numbered(mesh.nodes), "%d" + f", {_REAL}" * self._dim)
        _table(
            out, f"*ELEMENT, TYPE={element}, ELSET=ALL_CELLS", _numbered(mesh.quadratic.elements + 1), "%d"
        )
        self._write_sets(out)
        self._write_materials(out)
        switches = self._write_joints(out, self.joined) if self.joined else np.zeros((0, 3))
        if self.kind == "heat" or self.thermal:
            out.write("*INITIAL CONDITIONS, TYPE=TEMPERATURE\nALL_NODES, 0.\n")
        for case in range(len(self.steps)):
            self._write_step(out, case, switches)
        return out.getvalue().encode("ascii")

    def _write_sets(self, out: io.StringIO) -> None:
        taken = {(name, is_cells) for name in ("ALL_NODES", "ALL_CELLS") for is_cells in (False, True)}
        for number, (name, is_cells, members) in enumerate(self.sets, 1):
            word = re.sub(r"[^A-Z0-9]+", "_", name.upper()).strip("_")[:60]
            if not re.match(r"(?!MATERIAL_|SPRING_|MASS_|SET_)[A-Z]", word) or (word, is_cells) in taken:
                word = f"SET_{number}_{word}"
            taken.add((word, is_cells))
            keyword = "ELSET" if is_cells else "NSET"
            _table(out, f"{_comment(name)}*{keyword}, {keyword}={word}", members + 1, "%d,")

    def _write_materials(self, out: io.StringIO) -> None:
        materials = np.column_stack([self.materials, *(self.thermal or ())[:1]])
        for number, cells in _alike(materials):
            name = f"MATERIAL_{number}"
            _table(out, f"*ELSET, ELSET={name}", cells + 1, "%d,")
            out.write(f"*MATERIAL, NAME={name}\n")
            out.write(self._constants(self.materials[cells].mean(axis=0)))
            if self.thermal:
                out.write(self._expansion(_REAL % materials[cells, -1].mean()))
            out.write(f"*SOLID SECTION, ELSET={name}, MATERIAL={name}\n")
            out.write(f"{_REAL % self.thickness}\n" * (self._dim == 2))
        nodes, axes = np.nonzero(self.springs)
        for number, rows in _alike(np.column_stack([self.springs[nodes, axes], 1 + axes])):
            name, elements = f"SPRING_{number}", len(self.mesh.cells) + rows
            _table(
                out,
                f"*ELEMENT, TYPE=SPRING1, ELSET={name}",
                np.column_stack([elements, nodes[rows]]) + 1,
                "%d",
            )
            stiffness = self.springs[nodes[rows], axes[rows]].mean()
            out.write(f"*SPRING, ELSET={name}\n{axes[rows[0]] + 1}\n{_REAL % stiffness}\n")
        first, nodes = len(self.mesh.cells) + len(nodes), np.flatnonzero(self.masses)
        for number, rows in _alike(self.masses[nodes, None]):
            elements = np.column_stack([first + rows, nodes[rows]]) + 1
            _table(out, f"*ELEMENT, TYPE=MASS, ELSET=MASS_{number}", elements, "%d")
            out.write(f"*MASS, ELSET=MASS_{number}\n{_REAL % self.masses[nodes[rows]].mean()}\n")

    def _write_joints(self, out: io.StringIO, joined: Joined) -> np.ndarray:
        """Write the equations. Each further unknown is the first component of a node of its own.

        Returns the supports of those nodes: a node, a component, and the step in which it is at 1, or -1.
        """
        size, first = self._dim * len(joined.nodes), len(self.mesh.nodes) + 1
        lifts = np.transpose([step.values[joined.nodes].ravel() for step in self.steps])
        sides = csr_array(joined.equations[:, :size] @ lifts)
        kinds = np.repeat([0, 1, 2], [size, joined.equations.shape[1] - size, len(self.steps)])
        equations, count = eliminated(csr_array(hstack([joined.equations, -sides])), kinds), len(kinds)
        elements = []
        for keyword, (rows, weights) in ("SPRING", joined.springs), ("MASS", joined.masses):
            starts = zip(rows.indptr.tolist(), rows.indptr[1:].tolist())
            for unknown, span in enumerate((slice(*ends) for ends in starts), count):
                equations.append({unknown: -1.0} | dict(zip(rows.indices[span].tolist(), rows.data[span])))
            for number, chosen in _alike(weights[:, None]) if len(weights) else ():
                elements.append((keyword, number, first + count - size + chosen, weights[chosen].mean()))
            count += len(weights)
        labels = np.append(np.repeat(joined.nodes + 1, self._dim), first + np.arange(count - size))
        axes = np.append(np.arange(size) % self._dim, np.zeros(count - size, dtype=int)) + 1
        _table(out, "** The nodes of the joints' further unknowns\n*NODE", labels[size:], "%d, 0., 0., 0.")
        out.write("*EQUATION\n" * bool(equations))
        for equation in equations:
            terms = [
                f"{labels[unknown]}, {axes[unknown]}, {_REAL % value}" for unknown, value in equation.items()
            ]
            out.write("\n".join([str(len(terms)), *(", ".join(line) for line in batched(terms, 3)), ""]))
        spare = len(self.mesh.cells) + np.count_nonzero(self.springs) + np.count_nonzero(self.masses)
        ground = first + count - size
        out.write(f"*NODE\n{ground}, -1., 0., 0.\n")
        for keyword, number, nodes, value in elements:
            # CalculiX leaves out the force of a SPRING1 that a moved support stretches through an equation.
            name, is_spring = f"{keyword}_JOINED_{number}", keyword == "SPRING"
            head = f"*ELEMENT, TYPE={keyword}{'A' * is_spring}, ELSET={name}"
            ends = [nodes, np.full(len(nodes), ground)][: 1 + is_spring]
            _table(out, head, np.column_stack([nodes - first + 1 + spare, *ends]), "%d")
            out.write(f"*{keyword}, ELSET={name}\n" + "\n" * is_spring + f"{_REAL % value}\n")
        held = [(label, axis, -1) for label in labels[len(kinds) :] for axis in (2, 3)]
        held += [(ground, axis, -1) for axis in (1, 2, 3)]
        return np.array(
            [(label, 1, case) for case, label in enumerate(labels[: len(kinds)][kinds == 2])] + held
        )

    def _constants(self, values: np.ndarray) -> str:
        """The cards of one material."""
        if self.kind == "heat":
            return f"*CONDUCTIVITY\n{_REAL % values[0]}\n"
        young, poisson, density = (_REAL % value for value in values)
        if self._dim == 3 or self.kind == "strain":
            return f"*ELASTIC\n{young}, {poisson}\n*DENSITY\n{density}\n"
        shear = _REAL % (values[0] / (2 + 2 * values[1]))
        return (
            "** CalculiX solves a plate as solid cells. With no contraction through its thickness,\n"
            "** this isotropic material is in plane stress however thick that is.\n"
            f"*ELASTIC, TYPE=ENGINEERING CONSTANTS\n{young}, {young}, {young}, {poisson}, 0., 0., {shear}, "
            f"{shear}\n{shear}\n*DENSITY\n{density}\n"
        )

    def _expansion(self, value: str) -> str:
        """The card of a material's thermal strain. A plate in plane stress has none through its thickness."""
        if self._dim == 3 or self.kind == "strain":
            return f"*EXPANSION\n{value}\n"
        return f"*EXPANSION, TYPE=ORTHO\n{value}, {value}, 0.\n"

    def _write_step(self, out: io.StringIO, case: int, switches: np.ndarray) -> None:
        heat, step = self.kind == "heat", self.steps[case]
        first = 11 if heat else 1  # the number of the first degree of freedom
        out.write(
            f"{_comment(step.name)}*STEP\n"
            + ("*HEAT TRANSFER, STEADY STATE\n1., 1.\n" if heat else "*STATIC\n")
        )
        nodes, axes = np.nonzero(step.fixed | step.anchors)
        rows = np.column_stack([nodes + 1, first + axes, first + axes, step.values[nodes, axes]])
        rows = np.vstack([rows, np.column_stack([switches[:, [0, 1, 1]], switches[:, 2] == case])])
        _table(out, "*BOUNDARY, OP=NEW", rows, f"%d, %d, %d, {_REAL}")
        loads = step.applied + step.spread + step.inertial
        nodes, axes = np.nonzero(np.abs(loads) > 1e-13 * np.abs(loads).max())
        rows = np.column_stack([nodes + 1, first + axes, loads[nodes, axes]])
        _table(out, "*CFLUX" if heat else "*CLOAD, OP=NEW", rows, f"%d, %d, {_REAL}")
        if self.thermal:
            _table(out, "*TEMPERATURE", _numbered(self.thermal[1][case]), f"%d, {_REAL}")
        local = FACETS[Shape.TRIANGLE if self._dim == 2 else Shape.TETRAHEDRON]
        for facets, values in step.films:
            cells, sides = np.divmod(
                find_rows(facets, self.mesh.cells[:, local].reshape(-1, self._dim)), len(local)
            )
            _table(
                out, "*FILM", np.column_stack([cells + 1, sides + 1, values]), f"%d, F%d, {_REAL}, {_REAL}"
            )
        out.write("*NODE FILE\nNT\n" if heat else "*NODE FILE\nU\n*EL FILE\nS\n")
        out.write("*END STEP\n")


def _alike(rows: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Groups of nearly equal rows: each group's number, from 1, and its rows' positions."""
    bins = np.column_stack([np.sign(rows), np.rint(np.log(np.abs(rows) + 1e-300) / _ALIKE)])
    return list(positions_by_value(1 + np.unique(bins, axis=0, return_inverse=True)[1].ravel()))


def _numbered(rows: np.ndarray) -> np.ndarray:
    return np.column_stack([np.arange(1, len(rows) + 1), rows])


def _table(out: io.StringIO, head: str, rows: np.ndarray, layout: str) -> None:
    out.write(head + "\n")
    if len(rows):
        line = layout if layout.count("%") > 1 else ", ".join([layout] * (rows.size // len(rows)))
        out.write(f"{line}\n" * len(rows) % tuple(rows.ravel().tolist()))


def _comment(text: str) -> str:
    """One line of ASCII that no reader takes for more than a comment."""
    return f"** {ascii(text)[1:-1][:120]}\n"
