"""From a body to the STEP file of its solid, if that passes its checks."""

import numpy as np

from pcbb_fem.mesh.primitives import Primitive
from pcbb_fem.part.body import FREE, Body
from pcbb_fem.part.step import checks
from pcbb_fem.part.step.boundary import Boundary, Shells
from pcbb_fem.part.step.encoding import encoded
from pcbb_fem.part.step.fitting import Fit
from pcbb_fem.part.step.plate import Plate
from pcbb_fem.part.walls import Walls


def step_of(
    body: Body, walls: Walls, volume: float, thickness: float, scale: float = 1.0, base: float = 0.0
) -> bytes:
    """The content of a STEP file with a solid for each piece of a body.

    Args:
        body: The part's mesh.
        walls: The faces of the design space, which the body's patches refer to.
        volume: The body's volume; in 2D, its area.
        thickness: That to which a 2D body is extruded.
        scale: How many millimetres a unit of length has.
        base: The thickness of a further solid under all the cells of a 2D body, void or not; 0 for none.

    Raises:
        FitError: If the solid is not the part.
    """
    whole, body = body, body.without_void()
    if body.nodes.shape[1] == 2:
        boundary = Boundary(body)
        plate = Plate(boundary, _primitives(boundary, walls), thickness)
        solids, found, gap = plate.solids, plate.area, checks.AIMED_GAP * boundary.size
        if base:
            outline = Boundary(whole)
            solids = Plate(outline, _primitives(outline, walls), base, bottom=-base).solids + solids
    else:
        shells = Shells(body)
        fit = Fit(shells, _primitives(shells, walls))
        solids, gap = fit.solids, fit.gap
        found = sum(checks.volume_of(solid.faces) for solid in solids)
        if sum(checks.euler_characteristic(solid.faces) for solid in solids) != shells.euler_characteristic:
            raise checks.FitError("its genus is not the part's")
    if (count := sum(len(solid.faces) for solid in solids)) > checks.MOST_FACES:
        raise checks.FitError(f"it needs {count} faces, and the limit is {checks.MOST_FACES}")
    if abs(found / volume - 1) > checks.MOST_VOLUME_ERROR:
        raise checks.FitError(f"its volume differs from the part's by {found / volume - 1:.1%}")
    return encoded(solids, max(gap, 1e-7 / scale), scale)


def _primitives(boundary: Boundary, walls: Walls) -> dict[int, Primitive]:
    """The exact surfaces of the patches that have one."""
    found = {patch: walls.primitive(patch) for patch in np.setdiff1d(boundary.patches, FREE).tolist()}
    return {patch: boundary.facing_out(patch, exact) for patch, exact in found.items() if exact}
