"""Each mistake is refused on every rank, by its cause and its cure."""

import dolfinx
import numpy as np
import pytest
import ufl
from parts import (
    WORLD,
    block,
    cantilever,
    conductor,
    distorted,
    from_arrays,
    grouped,
    insulated,
    islands,
    near,
    plain,
    poisson,
)

import pcbb_fem as pf


def elastic(mesh=None, **changes):
    return plain(
        pf.Elasticity(mesh or block(), **{"supports": {"xmin": "xy"}, "loads": {"xmax": (0, 1)}} | changes)
    )


def elastic_3d(supports):
    return elastic(block("hexahedron"), supports=supports, loads={"xmax": (0, 0, 1)})


def heated(mesh=None, **changes):
    return plain(pf.Heat(mesh or block(), **{"source": 1, "temperature": {"xmin": 0}} | changes))


def flowing(**changes):
    return plain(pf.Stokes(block("triangle"), **changes), objective="dissipation")


def own(residual=None, dirichlet=None, **settings):
    mesh = block()
    space = dolfinx.fem.functionspace(mesh.dolfinx, ("Lagrange", 1))
    return plain(pf.Physics(mesh, space, residual or poisson, dirichlet=dirichlet or {"xmin": 0}), **settings)


def ell():
    points = np.array([(x, y) for y in range(9) for x in range(9)], dtype=float)
    firsts = [9 * y + x for y in range(8) for x in range(8) if min(x, y) < 2]
    used, cells = np.unique(np.array([[0, 1, 9, 10]]) + np.array(firsts)[:, None], return_inverse=True)
    return from_arrays(points[used], "quadrilateral", cells)


def with_ufl_conductivity(value):
    mesh = block()
    return heated(mesh, conductivity=(value(ufl.SpatialCoordinate(mesh.dolfinx)), 1))


def with_cell_tags(tags, **more):
    return pf.Mesh(block().dolfinx, cell_tags=tags, **more)


def run(**options):
    return conductor(block()).optimize(progress=False, **options)


MISTAKES = [
    # Supports and sinks
    (lambda: elastic(supports={}), "translation in x, translation in y, rotation about z.*Hold more"),
    (lambda: elastic(supports={"xmin": "x"}), r"free in the part: translation in y\. Hold"),
    (lambda: elastic(supports={pf.point(2, 1): "xy"}), r"the part: rotation about z through \(2, 1\)"),
    (lambda: elastic(supports={"ymin": "x", "xmin": "y"}), r"rotation about z through \(0, 0\)"),
    (lambda: elastic(supports={"xmin": "x"}, springs={"xmax": (1, 0)}), "translation in y"),
    (lambda: elastic_3d({"xmin": "x"}), "translation in y, translation in z, rotation about x"),
    (lambda: elastic_3d({lambda x: x[0] + x[2] < 1e-9: "xyz"}), "the part: rotation about y"),
    (lambda: elastic(islands()), r"part around \(4, 0.5\), one of 2.*translation in x"),
    (lambda: heated(temperature={}), "no sink.*fixed temperature or convection"),
    (lambda: heated(temperature={}, scheme="fv"), "no sink"),
    (lambda: heated(islands()), r"no sink in the part around \(4, 0.5\)"),
    (lambda: flowing(velocity={"xmin": (1, 0)}), "do not balance.*name an outlet"),
    # Regions
    (lambda: heated(grouped(), temperature={"flor": 0}), "Unknown region 'flor'.*'floor', 7"),
    (lambda: heated(temperature={"zmin": 0}), "Unknown region 'zmin'.*'ymax'"),
    (lambda: heated(temperature={(0, 0): 0}), r"not a region.*point\(x, y\)"),
    (lambda: heated(temperature={near(0, 7): 0}), r"is empty.*spans \(0, 0\) to \(2, 1\).*Known regions"),
    (lambda: heated(flux={near(0, 0.8): 1}), "selects no facets"),
    (lambda: heated(grouped(), flux={"rib": 1}), "not boundary facets"),
    (lambda: heated(temperature={lambda x: x[0]: 0}), "one True or False"),
    (lambda: heated(temperature={lambda x: x[0] < 1 and x[1] < 1: 0}), "join conditions with &"),
    (lambda: heated(temperature={lambda x: x[0] < 1 // (WORLD.rank + 1 - WORLD.size): 0}), "ZeroDivision"),
    (lambda: heated(temperature=0), "dictionary from region to value"),
    (lambda: heated(temperature={pf.faces("xmin"): 0}), "faces takes a function"),
    (lambda: conductor(void="xmin"), "cells are needed"),
    (lambda: conductor(void=near(0, 9)), "selects no cells"),
    (lambda: elastic(loads={pf.point(3, 1): (0, 1)}), r"point\(3, 1\) lies outside.*Move it"),
    (lambda: elastic(supports={"xmin": "xy", pf.point(3, 1): "x"}), "lies outside"),
    (lambda: elastic(islands(), supports={"ymin": "xy"}, loads={pf.point(2.5, 0.5): (0, 1)}), "in a hole"),
    (lambda: elastic(loads={pf.point(1, 1, 0): (0, 1)}), "3 coordinates, but the mesh is 2D"),
    # Loads
    (lambda: elastic(loads={}), "no load.*Give a force"),
    (lambda: elastic(loads={"xmin": (0, 1)}), "acts where the state is fixed"),
    (lambda: elastic(loads=[{"xmax": (0, 1)}, {"xmax": (0, 0)}]), "Load case 2 of 2 has no load"),
    (lambda: elastic(loads={}, supports={"xmin": (1, 0), "xmax": (1, 0)}), "compliance is zero"),
    (lambda: heated(source=0), "no load"),
    (lambda: heated(source=0, temperature={"xmin": 293.15}), "no load"),
    (
        lambda: plain(pf.Heat(block(move=distorted), temperature={"boundary": 0.1}), objective="gradient"),
        "no load",
    ),
    (lambda: plain(pf.Heat(block(), convection={"xmin": (3, 0.1)}), objective="gradient"), "no load"),
    (lambda: flowing(), "no load"),
    # Vectors and values
    (lambda: elastic(loads={"xmax": (0, 1, 0)}), "force on 'xmax' must have 2 components"),
    (lambda: elastic(loads={"xmax": 1}), "sequence of 2 components"),
    (lambda: elastic(loads={"xmax": (0, np.nan)}), "finite"),
    (lambda: elastic(weight=(0, 0, 1)), "weight must have 2"),
    (lambda: elastic(springs={"xmax": (-1, 0)}), "spring on 'xmax'.*at least 0"),
    (lambda: elastic(supports={"xmin": "xz"}), "components out of 'xy'"),
    (lambda: elastic(supports={"xmin": {"z": 0}}), "Unknown component 'z'"),
    (lambda: elastic(supports={"xmin": [0, [1]]}), "fixed value on 'xmin'"),
    (lambda: elastic(loads=[{}, {}], pressure=[{}]), "pressure"),
    (lambda: flowing(velocity={"xmin": (1, 0, 0)}), "must have 2 components"),
    (lambda: flowing(velocity={"xmin": lambda x: x[1]}), "must return 2 component"),
    (lambda: flowing(velocity={"xmin": 1}, outlet="xmax"), "velocity on 'xmin' must be a vector"),
    (lambda: elastic(poisson=0.5), "poisson must be.*below 0.5"),
    (lambda: elastic(young=0), "young must be.*above 0"),
    (lambda: elastic(young=lambda x: 1 - x[0]), "Every value of young"),
    (lambda: elastic(void_ratio=0), "void_ratio"),
    (lambda: elastic(thickness=-1), "thickness"),
    (lambda: elastic(plane="strian"), "Unknown plane.*'strain'"),
    (lambda: elastic(degree=3), "Unknown degree 3"),
    (lambda: heated(conductivity=(0, 1)), "conductivity must be.*above 0"),
    (lambda: with_ufl_conductivity(lambda x: x[0] - 1), "Every value of conductivity"),
    (lambda: heated(conductivity=5), "conductivity must be a sequence of 2"),
    (lambda: heated(convection={"xmax": 5}), r"\(h, ambient\)"),
    (lambda: heated(temperature={"xmin": lambda x: 1 / x[0]}), "finite"),
    (lambda: heated(temperature={"xmin": "hot"}), "fixed value on 'xmin' must be a finite number"),
    (lambda: heated(block("triangle"), scheme="fv"), 'inconsistent.*scheme="fe"'),
    (lambda: heated(block(move=distorted), scheme="fv"), "inconsistent"),
    (lambda: flowing(viscosity=0), "viscosity"),
    # The design
    (lambda: conductor(solid=lambda x: x[0] < 1), "solid regions exceed the volume.*Raise it"),
    (lambda: conductor(void=lambda x: x[0] < 1.5), "void regions leave room.*Lower it"),
    (lambda: conductor(solid=lambda x: x[0] < 0.3, void=lambda x: x[1] < 0.3), "overlap"),
    (lambda: conductor(volume_fraction=40), "volume_fraction must be.*at most 1"),
    (lambda: conductor(volume_fraction=(0.5, 0.4)), "lower volume_fraction"),
    (lambda: conductor(filter="gauss"), "Unknown filter.*'cone'"),
    (lambda: conductor(filter_radius=-1), "filter_radius"),
    (lambda: conductor(penalty=0.5), "penalty must be.*at least 1"),
    (lambda: conductor(sharpness=[]), "list for sharpness is empty"),
    (lambda: conductor(symmetry="z"), "symmetry must name axes"),
    (lambda: conductor(ell(), symmetry="x"), "not symmetric about x = 4"),
    (lambda: conductor(objective="dissipation"), "Unknown objective.*'gradient'"),
    (lambda: conductor(objective=np.ones(2)), "Unknown objective"),
    (lambda: conductor(objective=pf.displacement("xmax", "x")), "needs a state with a vector field"),
    (lambda: cantilever(objective=pf.displacement("xmax", (1, 0, 0))), "direction must have 2"),
    (lambda: cantilever(objective=pf.displacement("xmin", "x")), "held.*same for every design"),
    # A user's forms
    (lambda: own(penalty=3), "neither the residual nor the objective takes it"),
    (lambda: own(lambda u, v: u * v * ufl.dx), r"must take \(u, v, rho\)"),
    (lambda: own(lambda u, v, rho: rho * u * v), "multiply by a measure"),
    (lambda: own(lambda u, v, rho: rho * u * v * ufl.dx - u * ufl.dx), "Every term.*test function"),
    (lambda: own(lambda u, v, rho: (rho * u * v - 1) * ufl.dx), "Every term.*test function"),
    (lambda: own(lambda u, v, rho: (u - 1) * v * ufl.dx), "nothing to design"),
    (lambda: own(lambda u, v, rho: rho * v * ufl.dx), "does not depend on the state"),
    (lambda: own(lambda u, v, rho: poisson(u, v, rho) - v * ufl.ds(1)), r"ds\(1\).*mesh.ds\(region\)"),
    (lambda: own(lambda u, v, rho: poisson(u, v, rho) - v * block().ds("xmax")), "another mesh"),
    (lambda: own(objective=lambda u: u * ufl.dx), r"must take \(u, rho\)"),
    (lambda: own(dirichlet={"xmin": {"x": 0}}), "value on 'xmin' has no such parts"),
    (lambda: pf.Physics(block(), block()._domain.cell_space, poisson), "on this mesh"),
    # Meshes and calls
    (lambda: pf.rectangle((1, 1), (0, 4)), "division"),
    (lambda: pf.rectangle((1, 1), (4, 4), comm="world"), "comm must be an MPI communicator"),
    (lambda: pf.box((1, 1), (4, 4)), "size must have 3"),
    (lambda: pf.box((1, 1, 1), (10**4,) * 3), "Use fewer"),
    (lambda: block().refine(40), "Use fewer cells"),
    (lambda: pf.read_mesh("no such file.msh"), "no such file.msh"),
    (lambda: pf.read_mesh(None), "The mesh must be the path"),
    (lambda: pf.Mesh(dolfinx.mesh.create_unit_interval(WORLD, 9)), "not supported"),
    (lambda: with_cell_tags([1, 2]), "cell_tags must be DOLFINx MeshTags"),
    (lambda: with_cell_tags(None, names={"wall": 3}), "no tag has.*'wall'"),
    (lambda: pf.Heat(block().dolfinx), r"Mesh\(...\) for a DOLFINx mesh"),
    (lambda: pf.Problem(block(), volume_fraction=0.5), "takes a physics"),
    (lambda: conductor().evaluate(np.ones(3)), "one value for each"),
    (lambda: conductor().evaluate(np.nan if WORLD.rank == 0 else 0.5), "not finite"),
    (lambda: conductor().state(0.5, case=1), "load case"),
    (lambda: conductor().gather(np.ones(3)), "gather takes"),
    (lambda: run(method="bfgs"), "pcbb.*bfgs"),
    (lambda: run(max_iter=-1), "max_iter"),
    (lambda: run(max_eval=0), "max_eval"),
    (lambda: run(tol=-1), "tol"),
    (lambda: run(resume=True), "needs output"),
    (lambda: run(output=True), "output must be the path"),
    (lambda: run(x0="no such folder"), "no such folder"),
    (lambda: run(callback=3), "callback must be a function"),
]


@pytest.mark.parametrize(("mistake", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_a_mistake_is_refused(mistake, message):
    with pytest.raises(pf.InputError, match=message):
        mistake()


def test_a_small_filter_radius_gets_a_warning_at_the_callers_line():
    with pytest.warns(UserWarning, match="below the cell size") as caught:
        conductor(filter_radius=0.05)
    assert caught[0].filename.endswith("parts.py")


def test_a_state_that_is_not_determined_is_a_solver_error():
    with pytest.raises(pf.SolverError, match="singular"):
        insulated().optimize(progress=False)


def test_numpy_scalars_and_arrays_are_ordinary_numbers():
    solid = pf.Elasticity(
        block(),
        young=np.array(2.0),
        degree=np.int64(1),
        supports={"xmin": {np.int64(0): np.array(0.0), 1: 0}},
        loads={"xmax": np.array([0, 1])},
    )
    problem = plain(solid, volume_fraction=np.array([0.1, 0.5]), penalty=np.arange(1, 4))
    assert 2 * problem.evaluate(1)[0] == pytest.approx(elastic().evaluate(1)[0])


def test_a_mesh_beyond_the_memory_is_refused_before_it_is_made(monkeypatch):
    mesh = pf.rectangle((1, 1), (10, 10))
    monkeypatch.setattr("pcbb_fem.mesh.domain.memory_share", lambda comm: 1e6)
    for make in (lambda: mesh.refine(5), lambda: pf.box((1, 1, 1), (50, 50, 50))):
        with pytest.raises(pf.InputError, match="fit in memory"):
            make()
