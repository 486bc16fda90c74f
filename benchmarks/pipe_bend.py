"""The pipe bend of Alexandersen (2022) at three Reynolds numbers, with each design tried at the others."""

import numpy as np
import ufl

import pcbb_fem as pf

PUBLISHED = {10: 0.2484, 100: 0.02830, 500: 0.006502}
PENALTIES = [1e-4, 2e-4, 1e-3, 2e-3]
ITERATIONS = 200


def build(reynolds: float, cells: int = 100) -> pf.Problem:
    """The Reynolds number is that of the inlet's width and its peak velocity."""
    viscosity = 0.2 / reynolds
    solid, fluid = 6.25e5 * viscosity, 62.5 * viscosity  # the paper's table 4
    outlet = pf.faces(lambda x: (x[1] < 1e-9) & (abs(x[0] - 0.8) < 0.1 + 1e-9))
    flow = pf.Cooling(
        pf.rectangle((1, 1), (cells, cells)),
        viscosity=viscosity,
        fluid_density=1,
        velocity={"xmin": lambda x: (np.maximum(1 - (10 * x[1] - 8) ** 2, 0), 0), outlet: {"x": 0}},
        resistance=(solid, fluid),
    )

    def dissipation(u, rho, penalty):
        velocity = ufl.split(u)[0]
        slopes = ufl.grad(velocity)
        alpha = fluid + (solid - fluid) * (1 - rho) / (1 + rho / penalty)
        return (viscosity * ufl.inner(slopes, slopes + slopes.T) + alpha * velocity**2) / 2 * ufl.dx

    return pf.Problem(flow, objective=dissipation, volume_fraction=0.25, filter_radius=0, penalty=PENALTIES)


def table(cells: int = 100) -> np.ndarray:
    """The dissipation at each Reynolds number, by row, of the design for each, by column."""
    problems = [build(reynolds, cells) for reynolds in PUBLISHED]
    designs = [problem.optimize(max_iter=ITERATIONS, progress=False).x for problem in problems]
    return np.array([[problem.evaluate(x)[0] for x in designs] for problem in problems])


if __name__ == "__main__":
    for (reynolds, published), row in zip(PUBLISHED.items(), table()):
        print(f"Re {reynolds:3}: published {published:.4g}; our designs", *(f"{value:.4g}" for value in row))
