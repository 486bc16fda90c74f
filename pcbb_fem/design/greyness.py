"""The penalty on greyness, which the finished part will not have.

Under any sharpness a patient method finds uses for grey cells, and for lattices finer than the filter. Grey
cells show in the projected density, and lattices show as grey in the density before the projection.
"""

import numpy as np

from pcbb_fem.mesh.domain import Domain

_SKEW = 10.0
_LATTICE_WEIGHT = 0.4  # of the greyness before the projection


def non_discreteness(mesh: Domain, density: np.ndarray) -> float:
    """Sigmund's (2007) measure of greyness, the mean of 4 ρ (1 − ρ). Collective."""
    return mesh.mean(4 * density * (1 - density))


def greyness_penalty(
    mesh: Domain, density: np.ndarray, smooth: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The penalty, and its derivatives by the density and by the unprojected ``smooth`` one. Collective."""
    (grey, by_density), (fine, by_smooth) = _greyness(mesh, density, _SKEW), _greyness(mesh, smooth, 0.0)
    return grey + _LATTICE_WEIGHT * fine, by_density, _LATTICE_WEIGHT * by_smooth


def _greyness(mesh: Domain, density: np.ndarray, skew: float) -> tuple[float, np.ndarray]:
    """The mean of ρ (1 − ρ) / (1 + skew ρ), scaled to peak at 1, over that of ρ; and its derivative.

    A skew moves the peak below ½, so that a faint cell which is needed turns solid rather than fainter.
    """
    material, top, below = mesh.mean(density) or 1.0, (1 + (1 + skew) ** 0.5) ** 2, 1 + skew * density
    value = top * mesh.mean(density * (1 - density) / below) / material
    slope = top * (1 - density - density * below) / below**2
    return value, (slope - value) * mesh.cell_volumes / (material * mesh.volume)
