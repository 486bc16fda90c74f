"""Thirty seeded parts in aluminium, in mm, N and tonnes. Half are in 3D, and a third have rules."""

import tempfile
from pathlib import Path

import numpy as np

import pcbb_fem as pf

# isort: split
import dolfinx

ALUMINIUM = {"young": 70e3, "poisson": 0.33, "density": 2.7e-9}
RULES = {
    "": {},
    "members": {"min_member": 14.0},
    "printed": {"process": pf.printing("y")},
    "cast": {"process": pf.casting("z")},
    "extruded": {"process": pf.extrusion("z")},
    "mirrored": {"symmetry": "y"},
}
# The kind of problem, its dimension and its rule. A name's position is its seed.
NAMES = [
    *("stress 2", "stress 2", "bridge 2", "corner 2", "displacement 2", "stiffest 2", "frequency 2"),
    *("buckling 2", "heat 2", "window 2", "stress 2 members", "displacement 2 printed", "bridge 2 printed"),
    *(
        "stress 2 mirrored",
        "wheel 2 cyclic",
        "stress 3",
        "stress 3",
        "bridge 3",
        "corner 3",
        "displacement 3",
    ),
    *("stiffest 3", "frequency 3", "heat 3", "torsion 3", "window 3", "rocker 3 milled", "stress 3 extruded"),
    *("displacement 3 cast", "stiffest 3 printed", "stress 3 members"),
]


def build(seed: int) -> pf.Problem:
    """The problem of a seed. From 30 on, the same kinds come again with other sizes and loads."""
    kind, dim, *rule = NAMES[seed % len(NAMES)].split()
    rng, dim = np.random.default_rng(seed), int(dim)
    if kind in ("rocker", "wheel"):
        return {"rocker": rocker, "wheel": wheel}[kind](rng)
    step = rng.uniform(2.8, 3.6) if dim == 2 else rng.uniform(4.6, 5.4)
    counts = (rng.integers(48, 64), 30) if dim == 2 else (rng.integers(20, 25), 12, 8)
    if kind == "corner":
        counts = (50, 50) if dim == 2 else (20, 20, 6)
    lengths = step * np.array(counts)
    cell = (("quadrilateral", "triangle"), ("hexahedron", "hexahedron"))[dim - 2][seed % 2]
    mesh = (pf.rectangle if dim == 2 else pf.box)(lengths, counts, cell=cell)
    settings = dict(RULES["".join(rule)])
    if kind == "heat":
        return conductor(mesh, lengths, rng)

    def patch(centre, half):
        low, high = (
            np.array(centre) * lengths[: len(centre)] + sign * np.array(half) * step for sign in (-1, 1)
        )
        return pf.faces(
            lambda x: np.all((low - 1e-6 < x[: len(low)].T) & (high + 1e-6 > x[: len(low)].T), axis=1)
        )

    height = 0.5 if "symmetry" in settings else rng.uniform(0.2, 0.8)
    tip = patch((1, height, 0.5)[:dim], (0, 3, 2)[:dim] if dim == 2 else (0, 2, 2))
    supports = {"xmin": "xyz"[:dim]}
    if kind == "bridge":
        supports = {patch((0, 0), (4, 0)): "xyz"[:dim], patch((1, 0), (4, 0)): "yz"[: dim - 1]}
        tip = patch((rng.uniform(0.35, 0.65), 1, 0.5)[:dim], (4, 0) if dim == 2 else (2, 0, 2))
    elif kind == "corner":
        arms = dolfinx.mesh.locate_entities(
            mesh.dolfinx, dim, lambda x: x[:2].min(axis=0) < 0.401 * lengths[0]
        )
        mesh = pf.Mesh(dolfinx.mesh.create_submesh(mesh.dolfinx, dim, arms)[0])
        supports, tip = {"ymax": "xyz"[:dim]}, patch((1, 0.3), (0, 3 if dim == 2 else 2))
    elif kind == "window":
        middle = lengths[:2, None] * [[rng.uniform(0.35, 0.55)], [0.5]]
        settings["void"] = pf.cells(lambda x: np.linalg.norm(x[:2] - middle, axis=0) < 0.2 * lengths[1])
        settings["solid"] = pf.cells(lambda x: (x[0] > 0.85 * lengths[0]) & (x[1] > 0.88 * lengths[1]))
    force = 5e3 if dim == 2 else 1e4
    loads = [{tip: force * np.array([rng.uniform(-0.4, 0.4), -1, 0][:dim])}]
    if seed % 3 == 1:
        loads.append({tip: 0.5 * force * np.array([1, rng.uniform(0, 1), 0.4][:dim])})
    if kind == "torsion":
        loads.append({tip: pf.moment((6 * force, 0, 0))})
    more = {"thickness": 6} if dim == 2 else {}
    solid = pf.Elasticity(mesh, **ALUMINIUM, supports=supports, loads=loads, masses={tip: 2e-4}, **more)
    if kind == "stiffest":
        return pf.Problem(solid, volume_fraction=rng.uniform(0.3, 0.4), **settings)
    limits = [pf.stress() <= round(rng.uniform(150, 200) * {"corner": 2.2, "bridge": 0.6}.get(kind, 1))]
    if kind == "displacement":
        limits = [
            pf.displacement(tip) <= rng.uniform(2, 3) * pf.measure(solid, pf.worst(pf.displacement(tip)))
        ]
    elif kind == "frequency":
        limits.append(pf.frequency() >= 0.65 * pf.measure(solid, pf.frequency()))
    elif kind == "buckling":
        limits.append(pf.buckling() >= rng.uniform(8, 12))
    return pf.Problem(solid, objective=pf.mass(), constraints=limits, **settings)


def conductor(mesh, lengths, rng) -> pf.Problem:
    """The least conductor that keeps a heated block below a temperature."""
    sink = pf.faces(lambda x: (x[0] < 1e-6) & (np.abs(x[1] / lengths[1] - 0.5) < 0.2))
    heat = pf.Heat(mesh, conductivity=(0.004, 0.2), source=1e-4, temperature={sink: 20})
    rise = rng.uniform(3.5, 4.5) * (pf.measure(heat, pf.temperature()) - 20)
    return pf.Problem(heat, objective=pf.volume_fraction(), constraints=[pf.temperature() <= 20 + rise])


def meshed(dim, size, model) -> pf.Mesh:
    """Gmsh's mesh of what ``model`` draws with OpenCASCADE."""
    import gmsh

    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    model(gmsh.model.occ)
    gmsh.model.occ.synchronize()
    for name, value in {"Max": size, "FromCurvature": 14, "ExtendFromBoundary": 0}.items():
        gmsh.option.setNumber(f"Mesh.MeshSize{name}", value)
    gmsh.model.mesh.generate(dim)
    with tempfile.TemporaryDirectory() as folder:
        gmsh.write(str(path := Path(folder) / "mesh.msh"))
        gmsh.finalize()
        return pf.read_mesh(path)


def rocker(rng) -> pf.Problem:
    """A bell crank with three bores, milled from both sides. A ring round each bore is kept."""
    bores = np.array([(0, 0), (rng.uniform(65, 75), 0), (rng.uniform(5, 15), 50)])

    def model(occ):
        plate = [(3, occ.addBox(-16, -16, 0, 108, 82, 16))]
        occ.cut(plate, [(3, occ.addCylinder(*centre, 0, 0, 0, 16, 6)) for centre in bores])

    def within(radius, centres):
        return lambda x: np.linalg.norm(x[:2] - centres[..., None], axis=1).min(axis=0) < radius

    pivot, rod, damper = (pf.faces(within(6.01, centre[None])) for centre in bores)
    solid = pf.Elasticity(
        meshed(3, 3.6, model),
        **ALUMINIUM,
        supports={pivot: "xyz", damper: "x"},
        loads={rod: pf.bearing((0, 12e3, 0))},
    )
    return pf.Problem(
        solid,
        objective=pf.mass(),
        constraints=[pf.stress() <= 160],
        solid=pf.cells(within(11, bores)),
        min_member=6,
        process=pf.milling(["z", "-z"]),
    )


def wheel(rng) -> pf.Problem:
    """A wheel of equal sectors, whose rim takes a torque."""

    def model(occ):
        occ.cut([(2, occ.addDisk(0, 0, 0, 80, 80))], [(2, occ.addDisk(0, 0, 0, 15, 15))])

    hub, rim = pf.faces(lambda x: np.hypot(*x[:2]) < 16), pf.faces(lambda x: np.hypot(*x[:2]) > 79)
    solid = pf.Elasticity(
        meshed(2, 2.8, model), **ALUMINIUM, thickness=6, supports={hub: "xy"}, loads={rim: pf.moment(5e5)}
    )
    sectors = pf.cyclic(int(rng.integers(4, 7)), centre=(0, 0))
    return pf.Problem(solid, objective=pf.mass(), constraints=[pf.stress() <= 140], symmetry=sectors)
