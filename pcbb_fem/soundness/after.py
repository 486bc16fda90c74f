"""Whether a design is a part: black and white, in one piece, and joined to its loads."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pcbb_fem.mesh.domain import Domain
from pcbb_fem.mesh.pieces import Pieces
from pcbb_fem.soundness.load_paths import LoadPaths

_MISSED, _DETACHED = 0.5, 0.99  # shares of a load
_VOID = 1e-3
_SPECK = 0.01  # of the part's volume
_UNLIKE = 1.4  # between the objective of the design and that of the part
_GREY = (0.05, 0.95)
_MOSTLY_GREY = 0.8
_SHARPEN = 'Give sharpness="auto"'


@dataclass
class Verdict:
    """What a design amounts to once it is cut to black and white.

    Attributes:
        density: The densest cells made solid and the rest void, at the nearest volume to the design's.
        objective: That of this density; None if it could not be solved.
        carries: Whether it reaches every load.
    """

    density: np.ndarray
    objective: float | None
    carries: bool
    doubts: list[str]


def judge(
    mesh: Domain,
    paths: LoadPaths,
    density: np.ndarray,
    value: float,
    offset: float,
    objective_of: Callable[[np.ndarray], float | None],
) -> Verdict:
    """The verdict on a density of that objective ``value``, of which no design changes ``offset``."""
    made, doubts, misses = black_and_white(mesh, density), [], []
    if paths.matter:
        body = Pieces(mesh, made > 0)
        misses = paths.misses(body)
        doubts += [
            f"The solid part leaves {miss.share:.0%} of {miss.what} without a path to a support; only grey "
            f"or void cells are there. {_SHARPEN}, more material or a finer mesh, or keep it with solid=."
            for miss in misses[:3]
            if miss.share > _MISSED
        ]
        doubts += _in_pieces(mesh, body)
    carries = all(miss.share < _DETACHED for miss in misses)
    if misses and carries and (lost := paths.misses(Pieces(mesh, density > _VOID))) and lost[0].share > _VOID:
        carries = False
        doubts.append(
            f"The design has only void under {lost[0].share:.0%} of {lost[0].what}, so its objective means "
            "nothing. Keep the loaded place with solid=, or sharpen more gently."
        )
    own = objective_of(made) if carries else None
    grey = grey_share(mesh, density)
    # A few loaded nodes in the void make the cut design's objective meaningless.
    if own is None or misses:
        if grey > _MOSTLY_GREY:
            doubts.append(f"{_grey(grey)}, so its objective is not that of a part. {_SHARPEN}.")
    elif abs(own - value) > (1 - 1 / _UNLIKE) * max(abs(own - offset), abs(value - offset)) and grey > 0:
        doubts.append(
            f"{_grey(grey)}: its objective is {value:.4g}, but cut to black and white it has {own:.4g}. "
            + (f"{_SHARPEN}." if grey > 0.05 else "Use a finer mesh, or a wider filter.")
        )
    return Verdict(made, own, carries, doubts)


def black_and_white(mesh: Domain, density: np.ndarray) -> np.ndarray:
    """The densest cells made solid and the rest void, at the nearest volume to the design's."""
    wanted, low, high = mesh.mean(density), 0.0, 1.0
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if mesh.mean(density > middle) > wanted else (low, middle)
    return min((1.0 * (density > level) for level in (low, high)), key=lambda d: abs(mesh.mean(d) - wanted))


def grey_share(mesh: Domain, density: np.ndarray) -> float:
    """How much of the material lies in cells that are neither solid nor void."""
    return mesh.mean(density * ((density > _GREY[0]) & (density < _GREY[1]))) / (mesh.mean(density) or 1)


def _grey(share: float) -> str:
    return f"The design is grey ({share:.0%} of its material)"


def _in_pieces(mesh: Domain, body: Pieces) -> list[str]:
    large = np.flatnonzero(body.volumes > _SPECK * body.volumes.sum())
    if len(large) <= mesh.neighbours.parts[0]:
        return []
    smallest = min((round(body.volumes[i] / mesh.volume, 9), mesh.place(body.centres[i])) for i in large)[1]
    return [
        f"The solid part falls into {len(large)} pieces, the smallest near {smallest}. "
        f"{_SHARPEN}, more material or a finer mesh; a kept region stays loose unless a load needs it."
    ]
