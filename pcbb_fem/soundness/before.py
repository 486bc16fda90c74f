"""What is wrong with a model, as far as that shows without a run."""

import numpy as np

from pcbb_fem.mesh.pieces import Pieces, loose_contact
from pcbb_fem.physics.model import Model
from pcbb_fem.runtime.parallel import anywhere
from pcbb_fem.soundness.load_paths import LoadPaths

_NOTICEABLE = 1e-3  # of a load; on void it outweighs all the rest


def model_warnings(model: Model) -> list[str]:
    """Warnings on the physics and its mesh. Collective."""
    warnings = list(dict.fromkeys(model.warnings))
    if (place := loose_contact(model.mesh, model.joined_cells())) is not None:
        warnings.append(
            f"Bodies of the mesh touch near {model.mesh.place(place)} but are not joined, so nothing passes "
            "between them. Fuse the solids before meshing, merge their nodes, or tie them."
        )
    return warnings


def void_warnings(model: Model, paths: LoadPaths, void: np.ndarray) -> tuple[list[str], bool]:
    """Warnings on the void regions, and whether any design can carry the loads past them. Collective."""
    mesh = model.mesh
    if not anywhere(mesh.comm, void.any()):
        return [], True
    covered = [
        attachment.name
        for attachment in model.attachments
        if not anywhere(mesh.comm, not void[attachment.cells].all())
    ]
    misses = [miss for miss in paths.misses(Pieces(mesh, ~void)) if miss.share > _NOTICEABLE]
    cure = "Make the void region smaller there."
    warnings = [
        f"The void region covers {name}, which no material can then reach. {cure}" for name in covered
    ]
    warnings += [
        f"The void region covers or cuts off {miss.share:.0%} of {miss.what}, so no design carries it. {cure}"
        for miss in misses[:3]
        if miss.what not in covered
    ]
    return warnings, not misses
