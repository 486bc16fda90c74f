"""CalculiX's own linear static solid decks, solved by us and by CalculiX.

    python benchmarks/calculix_decks.py FOLDER [NAME ...]

FOLDER is `test/` of https://github.com/Dhondtguido/CalculiX. The difference is the largest at any corner node
in the first static step, over the largest displacement. Where it is over 2%, both are solved again with the
same element: CalculiX with full integration, and we with our further nodes tied to the deck's.
"""

import logging
import re
import shutil
import sys
import tempfile
from pathlib import Path

import basix
import numpy as np
from scipy.spatial import KDTree

import pcbb_fem as pf
from pcbb_fem.physics.general import model_of
from pcbb_fem.physics.joints.kinds import Joint
from pcbb_fem.physics.joints.linkage import Statement

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from calculix import solved

OTHER_ELEMENTS = r"TYPE=(B\d|S\d|T\dD|D\b|CAX|U\w*\d|M3D|GAP|F3D)"
OTHER_ANALYSES = r"^\*(\w*PLASTIC|CONTACTPAIR|HYPER|USERMATERIAL|CREEP|DYNAMIC|HEATTRANSFER|MOHR)|^\*.*NLGEOM"


def is_linear_static_solid(deck):
    keywords = "\n".join(
        re.findall(r"(?m)^\*(?!\*).*", deck.read_text(errors="replace").upper().replace(" ", ""))
    )
    elements = "\n".join(re.findall(r"(?m)^\*ELEMENT,.*", keywords))
    is_other = re.search(OTHER_ELEMENTS, elements) or re.search(OTHER_ANALYSES, keywords, re.MULTILINE)
    return "*STATIC" in keywords and re.search("TYPE=(C3D|CP[SE])", elements) and not is_other


def by_calculix(deck, same_element):
    """The nodes and their displacements in the first static step, in global axes."""
    text = deck.read_text(errors="replace")
    text = re.sub(r"(?im)^\*(NODE|EL) *(FILE|OUTPUT|PRINT).*\n([^*].*\n)*|^\*REFINE.*\n([^*].*\n)*", "", text)
    text = re.sub(r"(?i)(TYPE *= *C(3D|P[SE])\d+)[RI]", r"\1", text) if same_element else text
    end = re.compile(r"(?im)^\*END *STEP").search(text, re.search(r"(?im)^\*STATIC", text).end())
    with tempfile.TemporaryDirectory() as folder:
        for name in re.findall(r"(?i)INPUT=([^,\s]+)", text):
            shutil.copy(deck.parent / name, folder)
        (copy := Path(folder, deck.name)).write_text(
            text[: end.start()] + "*NODE FILE, OUTPUT=2D\nU\n*END STEP\n"
        )
        fields = solved(copy)
    moved = fields["DISP"][-1]
    return np.array([fields["X"][0][node] for node in moved]), np.array(list(moved.values()))


class Serendipity(Joint):
    """Makes quadratic Lagrange bricks and quadrilaterals those of 20 and of 8 nodes."""

    def state(self, linkage):
        space, mesh = linkage.space, linkage.mesh
        points = space.element.basix_element.points
        shape = basix.CellType[mesh.cell_type]
        count = sum(map(len, basix.topology(shape)[:2]))
        element = basix.create_element(
            basix.ElementFamily.serendipity,
            shape,
            2,
            basix.LagrangeVariant.legendre,
            basix.DPCVariant.legendre,
        )
        table = element.tabulate(0, points)[0, :, :, 0]
        weights = np.hstack([-table[count:] @ np.linalg.inv(table[:count]), np.eye(len(points) - count)])
        cells = space.dofmap.list
        first = np.unique(cells[:, count:], return_index=True)[1]
        rows = linkage.rows(cells[first // len(weights)], weights.round(12)[first % len(weights)])
        linkage.equations.append(Statement("The element", linkage.for_each_axis(rows)))


def with_the_same_element(deck):
    physics = pf.read_model(deck)
    model = model_of(physics, "the benchmark")
    if model.mesh.order == 1 or model.mesh.cell_type in ("triangle", "tetrahedron"):
        return physics
    return model.recipe.on(physics.mesh, joints=[*model.recipe.arguments["joints"], Serendipity()])


def difference(deck, same_element=False):
    physics = with_the_same_element(deck) if same_element else pf.read_model(deck)
    dim, state = physics.mesh.dim, pf.Problem(physics, volume_fraction=(0, 1), filter_radius=0).state(1.0)
    corners = np.unique(physics.space.dofmap.list[:, : physics.mesh.dolfinx.ufl_cell().num_vertices])
    points, moved = by_calculix(deck, same_element)
    gaps, rows = KDTree(points[:, :dim]).query(physics.space.tabulate_dof_coordinates()[corners, :dim], 2)
    errors = np.linalg.norm(state.x.array.reshape(-1, dim)[corners, None] - moved[rows, :dim], axis=2)
    coincide = gaps <= gaps[:, :1] + 1e-6 * np.ptp(points)
    return (
        errors.min(axis=1, where=coincide, initial=np.inf).max()
        / np.linalg.norm(moved[rows[:, 0]], axis=1).max()
    )


if __name__ == "__main__":
    logging.disable()
    folder, *names = sys.argv[1:]
    decks = [Path(folder, f"{name}.inp") for name in names] or sorted(Path(folder).glob("*.inp"))
    decks, differences = list(filter(is_linear_static_solid, decks)), []
    for deck in decks:
        try:
            differences.append(difference(deck))
            again = f"; with the same element {difference(deck, True):.2%}" if differences[-1] > 0.02 else ""
            print(f"{deck.stem}: {differences[-1]:.2%}{again}", flush=True)
        except pf.InputError as error:
            print(f"{deck.stem}: refused. {str(error).removeprefix(f'{deck}: ')[:100]}", flush=True)
        except AssertionError:
            print(f"{deck.stem}: CalculiX failed", flush=True)
    print(f"{len(decks)} decks, {len(differences)} run, {np.sum(np.less(differences, 0.02))} within 2%")
