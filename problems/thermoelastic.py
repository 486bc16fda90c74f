"""A mount for a hot, heavy part between two cold walls: conduction and elasticity in one residual."""

import pcbb_fem as pf  # first: it loads MPI, which DOLFINx's wheel needs

# isort: split
import basix.ufl
import dolfinx
import ufl
from ufl.core.expr import Expr


def build(cells: int = 40, heat: float = 12.0) -> pf.Problem:
    """A 2 × 1 domain, ``cells`` high. The part gives off ``heat``; at 0 the mount only has to be stiff."""
    mesh = pf.rectangle((2, 1), (2 * cells, cells))
    elements = [basix.ufl.element("Lagrange", "quadrilateral", 1, shape=shape) for shape in ((), (2,))]
    space = dolfinx.fem.functionspace(mesh.dolfinx, basix.ufl.mixed_element(elements))
    seat = mesh.ds(lambda x: (x[1] < 1e-9) & (abs(x[0] - 1) < 0.101))
    flux = dolfinx.fem.Constant(mesh.dolfinx, heat / 0.2)

    def residual(state: Expr, test: Expr, rho: Expr, penalty: Expr) -> ufl.Form:
        (theta, u), (eta, v) = ufl.split(state), ufl.split(test)
        young = 1e-3 + (1 - 1e-3) * rho**penalty
        conductivity = 0.3 + 0.7 * rho**penalty  # were the void to insulate, thin necks would pay
        strain = ufl.sym(ufl.grad(u)) - theta * ufl.Identity(2)
        stress = young * (0.7 * strain + 0.3 * ufl.tr(strain) * ufl.Identity(2)) / 0.91  # plane, ν = 0.3
        inside = conductivity * ufl.dot(ufl.grad(theta), ufl.grad(eta)) + ufl.inner(stress, ufl.grad(v))
        return inside * mesh.dx() + (5 * v[1] - flux * eta) * seat

    def sag(state: Expr, rho: Expr) -> ufl.Form:
        return -5 * ufl.split(state)[1][1] * seat

    walls = {"xmin": 0, "xmax": 0}
    mount = pf.Physics(mesh, space, residual, dirichlet=walls, names=("temperature", "displacement"))
    return pf.Problem(mount, objective=sag, volume_fraction=0.3, filter_radius=0.08, sharpness="auto")


if __name__ == "__main__":
    pf.run_script(build)
