"""Generators, regions, measures, refinement, and meshes that come from DOLFINx."""

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from mpi4py import MPI
from parts import (
    CELLS,
    WORLD,
    block,
    cantilever,
    conductor,
    distorted,
    everywhere,
    grey,
    grouped,
    integral,
    measure,
    near,
    nodal_error,
    plain,
)
from pytest import approx

import pcbb_fem as pf
from pcbb_fem.mesh import regions
from pcbb_fem.mesh.mesh import domain_of


@pytest.mark.parametrize("cell", CELLS)
def test_a_grid_is_numbered_along_x_first(cell):
    mesh, dim = block(cell, (5, 3, 7)), CELLS[cell]
    divisions, size = np.array([5, 3, 7][:dim]), np.array([2, 1, 0.5][:dim])
    pieces = {"triangle": 2, "tetrahedron": 6}.get(cell, 1)
    assert (mesh.dim, mesh.num_cells, mesh.volume) == (dim, pieces * divisions.prod(), approx(size.prod()))
    problem = conductor(mesh)
    bricks = everywhere(problem, problem.centres).reshape(-1, pieces, dim).mean(axis=1)
    index = np.column_stack(np.unravel_index(np.arange(len(bricks)), divisions, order="F"))
    assert bricks == approx((index + 0.5) * size / divisions)
    assert measure(mesh.ds()) == approx(6 if dim == 2 else 7)  # so the cells conform
    for axis, side in np.ndindex(dim, 2):
        facets = regions.select_boundary(mesh._domain, "xyz"[axis] + ("min", "max")[side])
        assert facets.count == divisions.prod() // divisions[axis] * (2 if cell == "tetrahedron" else 1)


@pytest.mark.parametrize("cell", CELLS)
def test_cell_values_are_numbered_as_the_cells_are(cell):
    space = block(cell).refine()._domain.cell_space
    assert space.dofmap.list.ravel().tolist() == list(range(len(space.dofmap.list)))


def test_regions_lists_groups_and_then_built_in_names():
    names = ["left half", "lower row", "floor", 7, "rib", "xmax", "wall nodes", "corners"]
    assert grouped().regions == [*names, "boundary", "xmin", "ymin", "ymax"]
    assert block("hexahedron").regions == ["boundary", "xmin", "xmax", "ymin", "ymax", "zmin", "zmax"]


@pytest.mark.parametrize("times", [0, 1, 2])
@pytest.mark.parametrize(
    ("kind", "region", "size"),
    [
        ("dx", "left half", 4),
        ("dx", "lower row", 4),
        ("dx", 1, 4),
        ("dx", lambda x: x[0] < 1, 2),
        ("dx", pf.cells(lambda x: x[0] > 1), 6),
        ("ds", "floor", 4),
        ("ds", 1, 4),
        ("ds", 7, 2),
        ("ds", "7", 2),
        ("ds", np.int64(7), 2),
        ("ds", "xmax", 1),  # the group, not the side
        ("ds", "ymax", 4),
        ("ds", "boundary", 12),
        ("ds", "wall nodes", 2),
        ("ds", lambda x: x[0] <= 1, 4),
        ("ds", pf.faces(near(1, 2)), 4),
    ],
)
def test_regions_have_their_size_after_any_refinement(kind, region, size, times):
    assert measure(getattr(grouped().refine(times), kind)(region)) == approx(size)


def test_overlapping_regions_and_plain_measures_add_up_in_one_form():
    mesh = grouped()
    x = ufl.SpatialCoordinate(mesh.dolfinx)[0]
    form = x * ufl.dx + 10 * x * mesh.dx("left half") + 100 * x * mesh.dx("lower row")
    form += x * ufl.ds + 10 * x * mesh.ds("floor") + 100 * x * mesh.ds(7)
    assert integral(form) == approx(16 + 40 + 800 + 24 + 80 + 750)


@pytest.mark.parametrize(
    ("region", "kind", "count"),
    [
        (near(2, 0), "facets", 15),
        (lambda x: near(0, 2)(x) & near(2, 0)(x), "edges", 3),
        (lambda x: near(0, 2)(x) & near(2, 0)(x) & near(1, 0)(x), "nodes", 1),
        (lambda x: near(0, 0.8)(x) & near(2, 0.25)(x), "edges", 3),
    ],
)
def test_a_function_loads_facets_else_edges_else_nodes_and_says_which(region, kind, count, caplog):
    chosen = regions.select_loaded(block("hexahedron")._domain, region)
    assert (chosen.kind, chosen.count) == (kind, count)
    assert (f"acts on {count} {kind}" in caplog.text) == (WORLD.rank == 0)


def test_refinement_keeps_node_sets_and_inner_edges():
    mesh = grouped().refine(2)
    counts = {name: regions.select(mesh._domain, name, []).count for name in ("wall nodes", "corners", "rib")}
    assert counts == {"wall nodes": 9, "corners": 2, "rib": 8}


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("counts", [(5, 4, 3), (1, 7, 2)])
def test_a_grid_is_connected_as_that_of_dolfinx(cell, counts):
    dim, kind = CELLS[cell], dolfinx.mesh.CellType[cell]
    size, counts = (2, 1, 0.5)[:dim], counts[:dim]
    ours = (pf.rectangle if dim == 2 else pf.box)(size, counts, cell=cell).dolfinx
    create = dolfinx.mesh.create_rectangle if dim == 2 else dolfinx.mesh.create_box
    found = []
    for mesh in ours, create(WORLD, [(0,) * dim, size], counts, kind):
        for entity in range(dim):
            mesh.topology.create_entities(entity)
        u, normal = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("P", 3))), ufl.FacetNormal(mesh)
        u.interpolate(lambda x: x[0] ** 2 * x[1] + x[2] ** 3)
        forms = [u * ufl.dx, u * ufl.ds, ufl.avg(u) * ufl.dS, ufl.jump(ufl.grad(u), normal) ** 2 * ufl.dS]
        found.append(
            [mesh.topology.index_map(d).size_global for d in range(dim + 1)] + [*map(integral, forms)]
        )
    assert found[0] == approx(found[1], abs=1e-10)


@pytest.mark.parametrize("cell", CELLS)
def test_refinement_conforms_and_does_not_depend_on_the_ranks(cell):
    dim = CELLS[cell]
    fine = block(cell, (3, 2, 2), distorted).refine()
    assert fine.volume == approx(block(cell).volume)
    assert measure(fine.ds()) == approx(6 if dim == 2 else 7)
    make = pf.rectangle if dim == 2 else pf.box
    shared, alone = (
        make((1,) * dim, (3, 2, 1)[:dim], cell=cell, comm=comm).refine(2) for comm in (WORLD, MPI.COMM_SELF)
    )
    order = np.argsort(alone._domain.cell_ids)[shared._domain.cell_ids]
    assert shared._domain.centres == approx(alone._domain.centres[order], abs=1e-15)
    corners = [
        np.sort(m._domain.point_ids[m._domain.cell_vertices[: m._domain.num_own]]) for m in (shared, alone)
    ]
    assert np.array_equal(corners[0], corners[1][order])


@pytest.mark.parametrize("ghosts", ["none", "shared_facet"])
def test_a_dolfinx_mesh_brings_its_tags(ghosts):
    raw = dolfinx.mesh.create_unit_square(WORLD, 6, 4, ghost_mode=dolfinx.mesh.GhostMode[ghosts])
    cells = dolfinx.mesh.locate_entities(raw, 2, lambda x: x[0] < 0.51)
    facets = dolfinx.mesh.locate_entities_boundary(raw, 1, near(0, 1))
    mesh = pf.Mesh(
        raw,
        cell_tags=dolfinx.mesh.meshtags(raw, 2, cells, 3),
        facet_tags=dolfinx.mesh.meshtags(raw, 1, facets, 4),
        names={"hot": 4},
    )
    assert mesh.regions[:2] == [3, "hot"]
    for each in (mesh, mesh.refine()):
        assert (measure(each.dx(3)), measure(each.ds("hot"))) == approx((0.5, 1))
    heat = pf.Heat(mesh, conductivity=(1, 2), temperature={"xmin": 0}, flux={"hot": 1})
    problem = pf.Problem(heat, volume_fraction=0.5)
    assert nodal_error(problem.state(1), lambda x: x[0] / 2) < 1e-10
    assert pf.check_gradient(problem)


@pytest.mark.parametrize("origin", ["submesh", "refined"])
def test_meshes_that_dolfinx_derived_from_others_can_be_optimised(origin, folder):
    raw = dolfinx.mesh.create_unit_square(WORLD, 8, 8)
    raw.topology.create_entities(1)
    if origin == "submesh":
        kept = dolfinx.mesh.locate_entities(raw, 2, lambda x: (x[0] < 0.76) | (x[1] < 0.76))
        raw = dolfinx.mesh.create_submesh(raw, 2, kept)[0]
    else:
        raw = dolfinx.mesh.refine(raw)[0]
    problem = conductor(pf.Mesh(raw))
    assert (
        len(np.unique(everywhere(problem, problem.centres), axis=0))
        == {"submesh": 120, "refined": 512}[origin]
    )
    result = problem.optimize(max_iter=2, output=folder, progress=False)
    assert pf.load_result(folder).density == approx(everywhere(problem, result.density))


def test_a_curved_mesh_keeps_its_shape(folder):
    flat = pf.rectangle((1, 1), (4, 6), comm=MPI.COMM_SELF)
    space = dolfinx.fem.functionspace(flat.dolfinx, ("Lagrange", 2))
    radius, angle = (space.tabulate_dof_coordinates()[:, :2] * (1, np.pi / 2) + (1, 0)).T
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
    share = slice(None if WORLD.rank == 0 else 0)
    element = basix.ufl.element("Lagrange", "quadrilateral", 2, shape=(2,))
    cells = space.dofmap.list.astype(np.int64)
    mesh = pf.Mesh(dolfinx.mesh.create_mesh(WORLD, cells[share], element, points[share]))
    assert mesh.volume == approx(3 * np.pi / 4, rel=1e-4)
    inner, outer = (lambda x, r=r: np.abs(np.hypot(x[0], x[1]) - r) < 1e-6 for r in (1, 2))
    problem = plain(pf.Heat(mesh, conductivity=(1, 2), temperature={inner: 0}, flux={outer: 1}, degree=2))
    assert nodal_error(problem.state(1), lambda x: np.log(np.hypot(x[0], x[1]))) < 1e-4
    result = problem.optimize(max_iter=2, output=folder, progress=False)
    assert result.fun < result.history["objective"][0]
    assert mesh.refine(2).volume == approx(mesh.volume, rel=5e-3)


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e4, 0), (1, 5e6)])
@pytest.mark.parametrize(
    ("make", "cell", "settings", "power"),
    [
        (cantilever, "quadrilateral", {"filter": "cone", "symmetry": "y"}, 0),
        (cantilever, "tetrahedron", {"sharpness": 2}, -1),
        (conductor, "triangle", {}, 4),
    ],
)
def test_the_design_does_not_depend_on_units_or_origin(make, cell, settings, power, scale, shift, folder):
    divisions = (12, 6) if CELLS[cell] == 2 else (6, 3, 2)
    here, there = (
        make(block(cell, divisions, move), **settings) for move in (None, lambda x: scale * x + shift)
    )
    assert there.evaluate(grey(there))[0] == approx(
        here.evaluate(grey(here))[0] * scale**power, rel=1e-6, abs=0
    )
    first, second = (
        here.optimize(max_iter=12, progress=False),
        there.optimize(max_iter=12, output=folder, progress=False),
    )
    assert second.fun == approx(first.fun * scale**power, rel=1e-3, abs=0)
    assert everywhere(there, second.density) == approx(everywhere(here, first.density), abs=0.01)


def test_more_ranks_than_cells_is_refused():
    if WORLD.size == 1:
        assert conductor(pf.rectangle((1, 1), (1, 1))).optimize(progress=False).x == approx([0.4])
    else:
        with pytest.raises(pf.InputError, match=f"cannot feed {WORLD.size} ranks. Use fewer"):
            pf.rectangle((1, 1), (1, 1))


def test_one_cell_a_rank_is_enough(folder):
    result = conductor(pf.rectangle((3, 1), (3, 1))).optimize(output=folder, progress=False)
    assert result.fun < result.history["objective"][-1] * 1.001
    assert pf.load_result(folder).density.mean() == approx(0.4)


@pytest.mark.parametrize("cell", ["quadrilateral", "triangle", "hexahedron", "tetrahedron"])
def test_near_has_the_cells_within_a_distance(cell):
    mesh = block(cell, (16, 8, 4)[: CELLS[cell]])
    domain, left = domain_of(mesh), pf.cells(lambda x: x[0] < 0.5)
    x, y = domain.centres.T[:2]
    for region, expected in [
        (pf.near("xmin", 0.52), x < 0.52),
        (pf.near(near(0, 0), 0.52), x < 0.52),
        (pf.near([left, "ymax"], 0.27), (x < 0.77) | (y > 0.73)),
        (pf.near("xmin", 1e-3), x < 0.125),
    ]:
        assert np.array_equal(regions.marks(domain, region), expected)


@pytest.mark.parametrize(
    ("region", "distance", "message"),
    [("xmin", 0, "distance of near"), ([], 1, "at least one"), ("x", 1, "Unknown")],
)
def test_near_refuses_what_is_no_region_or_no_distance(region, distance, message):
    with pytest.raises(pf.InputError, match=message):
        block().dx(pf.near(region, distance))
