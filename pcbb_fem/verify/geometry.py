"""Does a part's own surface keep to the design space, the kept regions and the rules for making it?"""

from itertools import product
from typing import Any

import numpy as np

from pcbb_fem.mesh.domain import Domain
from pcbb_fem.part.background import BackgroundMesh
from pcbb_fem.part.body import Body
from pcbb_fem.part.simplices import skin
from pcbb_fem.part.voxels import enclosed
from pcbb_fem.shape.space import Rules
from pcbb_fem.soundness.making import judge_cells

_FINENESS = {2: 6, 3: 3}  # by dimension, voxels to a spacing of the spline
_MOST_VOXELS = 6e6
_THICKNESS = 0.99  # of a neighbourhood, whose region is known only by its facets


def judge_surface(
    body: Body, background: BackgroundMesh, spacing: float, rules: Rules, mesh: Domain
) -> tuple[dict[str, float], list[str]]:
    """The figures of the rules for making a part, and a sentence for each thing that it breaks.

    The surface is sampled on voxels, so nothing here relies on how it was made. ``mesh`` is the design's.
    """
    from scipy import ndimage

    from pcbb_fem.soundness.geometry import Cells

    points, dim = background.points, background.dim
    extent = np.ptp(points, axis=0)
    counts = np.ceil(extent / max(spacing / _FINENESS[dim], (extent.prod() / _MOST_VOXELS) ** (1 / dim)))
    sides = extent / counts
    lower, shape = points.min(axis=0) - 2 * sides, tuple(counts.astype(int) + 4)

    def region(simplices: Any) -> np.ndarray:
        return enclosed(points[skin(background.cells[simplices])[0]], lower, sides, shape)

    solid, whole = enclosed(body.nodes[body.surface()], lower, sides, shape), region(slice(None))
    kept, void = region(background.marks.solid[background.parents]), region(background.void)
    faults = []
    # The design's facets cut across a curved face, so a voxel is allowed.
    for fault, wrong in {
        "leaves the design space": solid & ~ndimage.maximum_filter(whole, 3),
        "fills a void region": solid & ndimage.minimum_filter(void, 3),
        "lacks a piece of a kept region": ~solid & ndimage.minimum_filter(kept, 5),
    }.items():
        if wrong.any():
            place = mesh.place(lower + (np.argwhere(wrong)[0] + 0.5) * sides)
            faults.append(f"The part {fault}, as at {place}. Use a finer mesh there.")
    free = body.nodes[body.free_nodes()]
    for around in rules.kept + rules.void:
        if len(within := free[around.holds(free, _THICKNESS)]):
            faults.append(
                f"The part's surface comes within the {around.distance:g} that is kept or void round a "
                f"region, as at {mesh.place(within[0])}. Use a finer mesh there."
            )
    settings = rules.settings | (
        {"mirrors": rules.settings["symmetry"]} if rules.settings["symmetry"] else {}
    )
    if not settings.keys() & {"min_member", "process", "cyclic", "mirrors"}:
        return {}, faults
    voxels, lattice = np.argwhere(whole), np.add(shape, 1)
    vertices = np.ravel_multi_index((voxels[:, None] + list(product((0, 1), repeat=dim))).T, lattice).T
    used, corners = np.unique(vertices, return_inverse=True)
    cells = Cells(
        points=lower + np.column_stack(np.unravel_index(used, lattice)) * sides,
        beyond=lower + (np.argwhere(ndimage.binary_dilation(whole) & ~whole) + 0.5) * sides,
        corners=corners.reshape(len(voxels), -1),
        volumes=np.full(len(voxels), sides.prod()),
        sizes=np.full(len(voxels), sides.max()),
        solid=solid[whole],
        designed=~kept[whole],
        sampled=True,
    )
    figures, broken = judge_cells(cells, settings, mesh)
    return figures, faults + broken
