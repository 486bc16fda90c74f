"""pyMOTO's MMA on the clamped beam and on limits of sag and stress, in the manner of its examples."""

from typing import Any

import numpy as np
import pymoto

_HOOKE = np.array([[1, 0.3, 0], [0.3, 1, 0], [0, 0, 0.35]]) / 0.91
_VON_MISES = _HOOKE @ np.array([[1, -0.5, 0], [-0.5, 1, 0], [0, 0, 3]]) @ _HOOKE


class _Count(pymoto.Module):
    calls = 0

    def __call__(self, x: np.ndarray) -> np.ndarray:
        self.calls += 1
        return x

    def _sensitivity(self, derivative: np.ndarray) -> np.ndarray:
        return derivative


def _optimise(
    domain: Any, radius: float, start: float, responses: Any, betas: Any = (1, 2, 4, 8, 16), move: float = 0.1
) -> tuple[np.ndarray, int]:
    """The density and the evaluations, after a stage for each β."""
    x, count = pymoto.Signal("x", state=np.full(domain.nel, start)), 0
    for beta in betas:
        with pymoto.Network() as network:
            counter = _Count()
            smooth = pymoto.DensityFilter(domain, radius=radius)(counter(x))
            step = f"0.5 + 0.5 * tanh({beta} * (inp0 - 0.5)) / {np.tanh(beta / 2)}"
            density = pymoto.MathExpression(step)(smooth)
            fraction = pymoto.MathExpression(f"inp0 / {domain.nel}")(pymoto.EinSum("i->")(density))
            wanted = responses(density, pymoto.MathExpression("1e-9 + inp0^3")(density), fraction)
        pymoto.minimize_mma(x, wanted, function=network, maxit=45, move=move, verbosity=0)
        count += counter.calls
    return density.state, count


def beam() -> tuple[np.ndarray, int]:
    """It minimises the 12-norm of three inverse eigenvalues."""
    domain = pymoto.VoxelDomain(160, 20, unitx=0.05, unity=0.05)
    held = (2 * domain.nodes[[0, -1]].ravel()[:, None] + np.arange(2)).ravel()

    def responses(density: Any, modulus: Any, fraction: Any) -> list[Any]:
        stiffness = pymoto.AssembleStiffness(domain, bc=held, e_modulus=1e7, plane="stress")(modulus)
        faded = pymoto.MathExpression("inp0^9 / (inp0^8 + 1e-8)")(density)
        mass = pymoto.AssembleMass(domain, bc=held, ndof=2)(faded)
        squares, _ = pymoto.EigenSolve(hermitian=True, nmodes=3)(stiffness, mass)
        norm = pymoto.PNorm(p=12)(pymoto.MathExpression("1e7 / inp0")(squares))
        return [norm, pymoto.MathExpression("10 * (inp0 / 0.5 - 1)")(fraction)]

    return _optimise(domain, 1.5, 0.5, responses)


def _cantilever(rows: int) -> tuple[Any, np.ndarray, np.ndarray]:
    """The domain, the held unknowns, and a load on the middle fifth of the end."""
    domain = pymoto.VoxelDomain(2 * rows, rows)
    held = (2 * domain.nodes[0].ravel()[:, None] + np.arange(2)).ravel()
    load, pad = np.zeros(2 * domain.nnodes), domain.nodes[-1].ravel()[2 * rows // 5 : 3 * rows // 5 + 1]
    load[2 * pad + 1] = -np.r_[0.5, np.ones(len(pad) - 2), 0.5] / (len(pad) - 1)
    return domain, held, load


def cantilever(rows: int, limit: float) -> tuple[np.ndarray, int]:
    """The least mass under a limit on the sag under the load."""
    domain, held, load = _cantilever(rows)

    def responses(density: Any, modulus: Any, fraction: Any) -> list[Any]:
        state = pymoto.LinSolve()(pymoto.AssembleStiffness(domain, bc=held, plane="stress")(modulus), load)
        excess = pymoto.MathExpression(f"10 * (inp0 / {limit} - 1)")(pymoto.EinSum("i,i->")(state, load))
        return [pymoto.MathExpression("100 * inp0")(fraction), excess]

    return _optimise(domain, 2.5, 1.0, responses)


def stressed_cantilever(rows: int, limit: float) -> tuple[np.ndarray, int]:
    """The least mass under a p-norm of stress that is scaled to its peak, as by Le and others (2010).

    MMA stalls if β is doubled from 4, so it rises in shorter steps.
    """
    domain, held, load = _cantilever(rows)

    def responses(density: Any, modulus: Any, fraction: Any) -> list[Any]:
        state = pymoto.LinSolve()(pymoto.AssembleStiffness(domain, bc=held, plane="stress")(modulus), load)
        strains = pymoto.Strain(domain, voigt=False)(state)  # Stress doubles the shear in pyMOTO 2.0.1
        squares = pymoto.EinSum("ie,ij,je->e")(strains, pymoto.Signal("V", state=_VON_MISES), strains)
        usage = pymoto.MathExpression(f"sqrt((inp0 + 1e-9) * inp1) * {rows / limit}")(density, squares)
        peak = pymoto.PNorm(p=12, scaling=pymoto.AggScaling("max", damping=0.5))(usage)
        return [pymoto.MathExpression("10 * inp0")(fraction), pymoto.MathExpression("inp0 - 1")(peak)]

    return _optimise(domain, 2.5, 1.0, responses, betas=(1, 2, 3, 4, 5, 6, 8), move=0.05)
