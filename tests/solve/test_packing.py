"""Packed cell matrices against those that DOLFINx assembles, and forms that must not be packed."""

import numpy as np
import pytest

import pcbb_fem as pf
from pcbb_fem.mesh.mesh import domain_of
from pcbb_fem.solve.cell_matrices import CellMatrices
from pcbb_fem.solve.packing import Bricks, QuadraticTetrahedra, Stack

# isort: split
import dolfinx
import ufl


def elastic(u, v):
    return ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v)) + 2 * ufl.div(u) * ufl.div(v)


def slanted(u, v):
    along = ufl.as_vector([1, 2, 3])
    return ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.inner(ufl.grad(u) * along, ufl.grad(v) * along)


def faintly_coupled(u, v):
    """As if the components had units far apart."""
    return ufl.inner(ufl.grad(u), ufl.grad(v)) + 1e-14 * (u[0] * v[1] + u[1] * v[0])


def graded(x):
    return x**2 + x


def sheared(x):
    return x + 0.1 * np.sin(x[:, ::-1] + x[:, :1])


@pytest.mark.parametrize(
    "cell, shape, move, integrand, kind",
    [
        ("hexahedron", (3,), None, elastic, Bricks),
        ("hexahedron", (3,), graded, elastic, Bricks),
        ("hexahedron", (3,), None, ufl.inner, Bricks),
        ("hexahedron", (3,), sheared, elastic, Stack),
        ("hexahedron", (3,), None, slanted, Stack),
        ("hexahedron", (3,), None, faintly_coupled, Stack),
        ("tetrahedron", (3,), sheared, elastic, QuadraticTetrahedra),
        ("tetrahedron", (3,), sheared, slanted, QuadraticTetrahedra),
        ("tetrahedron", (), sheared, lambda u, v: ufl.dot(ufl.grad(u), ufl.grad(v)), QuadraticTetrahedra),
        ("tetrahedron", (3,), sheared, ufl.inner, Stack),
        ("tetrahedron", (3,), sheared, faintly_coupled, Stack),
    ],
)
def test_products_and_sensitivities_are_those_of_dolfinx(cell, shape, move, integrand, kind):
    mesh = pf.box((2, 1, 0.7), (4, 3, 3), cell=cell)
    if move:
        mesh.dolfinx.geometry.x[:] = move(mesh.dolfinx.geometry.x)
    mesh, random = domain_of(mesh), np.random.default_rng(0)
    space = dolfinx.fem.functionspace(mesh.dolfinx, ("Lagrange", 1 if cell == "hexahedron" else 2, shape))
    rho, left, right = (dolfinx.fem.Function(each) for each in (mesh.cell_space, space, space))
    for function in (rho, left, right):
        function.x.array[:] = random.random(len(function.x.array))
        function.x.scatter_forward()

    def form(u, v):
        return rho**3 * integrand(u, v) * ufl.dx

    def assembled(linear):
        vector = dolfinx.fem.assemble_vector(dolfinx.fem.form(linear))
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        return pytest.approx(vector.array[: vector.index_map.size_local * vector.block_size], abs=1e-11)

    cells = CellMatrices.of(mesh, form(ufl.TrialFunction(space), ufl.TestFunction(space)), rho, [])
    cells.refresh()
    assert [type(term.stack) for term in cells.terms] == [kind]
    assert cells.product(right.x.array) == assembled(form(right, ufl.TestFunction(space)))
    assert cells.sensitivity(left.x.array, right.x.array) == assembled(ufl.derivative(form(left, right), rho))
