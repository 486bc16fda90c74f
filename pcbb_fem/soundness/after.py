"""Whether a design is a part: black and white, in one piece, and joined to its loads."""

import numpy as np

from pcbb_fem.mesh.domain import Domain
from pcbb_fem.mesh.pieces import Pieces
from pcbb_fem.soundness.load_paths import LoadPaths

_MISSED, _DETACHED = 0.5, 0.99  # shares of a load
_VOID = 1e-3
_SPECK = 0.01  # of the part's volume
FAR = 1 - 1 / 1.4  # the relative change at which one objective is 1.4 times the other
_GREY = (0.05, 0.95)
_MOSTLY_GREY = 0.8


class Cut:
    """What a design amounts to once it is cut to black and white. Making one is collective.

    Attributes:
        density: The densest cells made solid and the rest void, at the nearest volume to the design's; or,
            if it was ``sharpened``, at one half.
        misses: The loads that this leaves without support, wholly or in part.
        grey: The share of the design's material that lies in grey cells.
        carries: Whether the design takes every load to a support.
    """

    def __init__(self, mesh: Domain, paths: LoadPaths, design: np.ndarray, *, sharpened: bool) -> None:
        self._mesh, self.grey = mesh, grey_share(mesh, design)
        self._cure = "Use a finer mesh" if sharpened else 'Give sharpness="auto", or use a finer mesh'
        self.density = 1.0 * (design > 0.5) if sharpened else black_and_white(mesh, design)
        self._body = Pieces(mesh, self.density > 0) if paths.matter else None
        self.misses = paths.misses(self._body) if self._body else []
        lost = paths.misses(Pieces(mesh, design > _VOID)) if self.misses else []
        self._on_void = [miss for miss in lost[:1] if _VOID < miss.share < _DETACHED]
        self.carries = not self._on_void and all(miss.share < _DETACHED for miss in self.misses)

    def without_specks(self) -> np.ndarray:
        """The density less its loose specks, which would have modes of their own."""
        if self._body is None or self.misses:
            return self.density
        return 1.0 * np.isin(self._body.labels, self._large())

    def findings(
        self, stated: float, own: float | None, offset: float, *, grey_is_meant: bool
    ) -> tuple[list[str], list[str]]:
        """Why it is not the part that was promised: the faults that fail a run, and lesser doubts.

        Args:
            stated: The design's objective.
            own: The objective of the cut design; None if it is not known.
            offset: The part of both that no design changes.
            grey_is_meant: Whether the problem asks for grey, so that a worse cut is no fault.
        """
        mesh, body, cure = self._mesh, self._body, self._cure
        of_cut = [
            f"The solid part leaves {miss.share:.0%} of {miss.what} without a path to a support; only grey "
            f"or void cells are there. {cure} or more material, or keep the place with solid=."
            for miss in sorted(self.misses, key=lambda miss: -round(miss.share, 2))[:3]
            if miss.share > _MISSED
        ]
        faults = [
            f"The design does not carry its load: it has only void under {miss.share:.0%} of {miss.what}, so "
            "its objective is unreal. Keep the loaded place with solid=, or sharpen more gently."
            for miss in self._on_void
        ]
        doubts = []
        if body and len(large := self._large()) > mesh.neighbours.parts[0]:
            smallest = min(
                (round(body.volumes[i] / mesh.volume, 9), mesh.place(body.centres[i])) for i in large
            )
            doubts.append(
                f"The solid part falls into {len(large)} pieces, the smallest near {smallest[1]}. {cure} "
                "or more material. A kept region stays loose unless a load needs it."
            )
        grey = f"The design is grey ({self.grey:.0%} of its material)"
        # A few loaded nodes in the void make the cut's objective meaningless.
        if own is None or self.misses:
            if self.grey > _MOSTLY_GREY:
                (of_cut if self.misses else doubts).append(
                    f"{grey}, so its objective is not that of a part. {cure}."
                )
        elif self.grey and abs(change := relative_change(stated, own, offset)) > FAR:
            (of_cut if change > 0 else doubts).append(
                f"{grey}: its objective is {stated:.4g}, but cut to black and white it has {own:.4g}. {cure}."
            )
        return (faults, of_cut + doubts) if grey_is_meant else (of_cut + faults, doubts)

    def _large(self) -> np.ndarray:
        assert self._body is not None
        return np.flatnonzero(self._body.volumes > _SPECK * self._body.volumes.sum())


def relative_change(old: float, new: float, offset: float) -> float:
    """How much ``new`` exceeds ``old``, as a share of the larger one's distance from ``offset``."""
    return (new - old) / (max(abs(old - offset), abs(new - offset)) or 1.0)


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
