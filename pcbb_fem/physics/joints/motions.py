"""Rigid motions, and those of a solid's pieces that its supports and joints leave free."""

import numpy as np
from scipy.sparse import block_array, bsr_array, coo_array, csr_array, diags_array

from pcbb_fem.physics.joints.blocks import BlockSpectrum
from pcbb_fem.physics.joints.multipoint import MultiPoint

_ROUNDING, _ROUNDING_OF_JOINTS = 1e-13, 1e-10  # of the largest restraint


def rigid_motions(points: np.ndarray) -> np.ndarray:
    """The rigid-body modes at points: translations, then rotations, shape (points, dim, motions)."""
    count, dim = points.shape
    axes = np.eye(3)[2:] if dim == 2 else np.eye(3)
    turns = np.cross(axes, np.pad(points, ((0, 0), (0, 3 - dim)))[:, None])[:, :, :dim]
    return np.concatenate([np.broadcast_to(np.eye(dim), (count, dim, dim)), turns.swapaxes(1, 2)], axis=2)


def free_motions(
    grams: np.ndarray, joined: tuple[MultiPoint, np.ndarray, np.ndarray] | None = None
) -> csr_array:
    """The rigid motions of some pieces that nothing restrains, as columns with a row for each piece's modes.

    Args:
        grams: For each piece, the Gram matrix of its modes on the unknowns that are held singly.
        joined: The joints; and for each of their nodes its piece, and that piece's modes there. An equation
            or a spring with a node in no piece, which is -1, restrains nothing.
    """
    count, width = grams.shape[:2]
    size = count * width
    gram = csr_array(bsr_array((grams, np.arange(count), np.arange(count + 1)), shape=(size, size)))
    if joined:
        multipoint, pieces, modes = joined
        unknowns = np.arange(multipoint.nodes.size)
        owners = np.repeat(pieces, modes.shape[1])
        places = np.repeat(unknowns, width), (width * np.maximum(owners, 0)[:, None] + range(width)).ravel()
        motions = coo_array((modes.ravel(), places), shape=(len(unknowns), size))
        springs = multipoint.springs.rows
        nodal = csr_array(block_array([[multipoint.on_nodes], [springs]]))
        referred = multipoint.on_references.copy()
        referred.resize((nodal.shape[0], referred.shape[1]))
        taut = abs(nodal) @ (owners < 0) <= 1e-3 * (abs(nodal) @ np.ones(len(owners)))
        rows = diags_array(1.0 * taut) @ block_array([[nodal @ motions, referred]])
        gram.resize((rows.shape[1],) * 2)
        gram = csr_array(gram + rows.T @ rows)
    spectrum = BlockSpectrum(gram, np.arange(size) // width * width)
    free = spectrum.is_null(_ROUNDING_OF_JOINTS if joined else _ROUNDING)
    return spectrum.vectors[:size][:, free]
