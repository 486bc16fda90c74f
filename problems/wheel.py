"""A wheel of equal sectors that is held at its hub, and driven on a road. Units: N and mm."""

import numpy as np

import pcbb_fem as pf  # first: it loads MPI, which DOLFINx's wheel needs

# isort: split
import basix.ufl
import dolfinx
from mpi4py import MPI

HUB, RIM, RADIUS = 40, 188, 200


def ring(rings: int, rays: int) -> pf.Mesh:
    """Quadrilaterals between the hub and the tyre."""
    radii, angles = np.meshgrid(np.linspace(HUB, RADIUS, rings + 1), 2 * np.pi * np.arange(rays) / rays)
    points = np.column_stack([(radii * np.cos(angles)).ravel(), (radii * np.sin(angles)).ravel()])
    nodes = np.arange(len(points)).reshape(rays, -1)
    after = np.roll(nodes, -1, axis=0)
    cells = np.stack([nodes[:, :-1], nodes[:, 1:], after[:, :-1], after[:, 1:]], axis=-1).reshape(-1, 4)
    element = basix.ufl.element("Lagrange", "quadrilateral", 1, shape=(2,))
    own = slice(None if MPI.COMM_WORLD.rank == 0 else 0)
    return pf.Mesh(dolfinx.mesh.create_mesh(MPI.COMM_WORLD, cells[own], element, points[own]))


def build(cells: int = 60, sectors: int = 5, min_member: float = 12.0) -> pf.Problem:
    """``cells`` lie along a radius. In four load cases the road meets four places of a sector."""
    mesh = ring(cells, 4 * sectors * round(1.5 * cells / sectors))
    turns = np.exp(2j * np.pi * np.arange(4) / (4 * sectors))
    forces = -turns * (4e3 + 1.5e3j)  # inwards, and along the road
    loads = [{pf.point(RADIUS * t.real, RADIUS * t.imag): (f.real, f.imag)} for t, f in zip(turns, forces)]
    hub = pf.faces(lambda x: np.hypot(x[0], x[1]) < HUB + 0.01)
    wheel = pf.Elasticity(mesh, young=70e3, poisson=0.33, thickness=20, supports={hub: "xy"}, loads=loads)
    return pf.Problem(
        wheel,
        volume_fraction=0.42,
        solid=lambda x: np.hypot(x[0], x[1]) > RIM,
        symmetry=pf.cyclic(sectors),
        min_member=min_member,
    )


if __name__ == "__main__":
    pf.run_script(build)
