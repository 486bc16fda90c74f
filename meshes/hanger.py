"""Writes a wall bracket as hanger.step, and as hanger.inp, a deck with two load cases. It needs Gmsh."""

from pathlib import Path

import gmsh
import numpy as np

LENGTH, WIDTH, HEIGHT, SIZE = 100, 30, 60, 3.8  # mm
PIN, RADIUS = (86, 16), 6  # its x and z; it lies along y
PADS = (0, 46)  # the z of two pads on the wall, each 14 high and 4 thick

gmsh.initialize()
gmsh.option.setNumber("General.Terminal", 0)
occ = gmsh.model.occ
pads = [(3, occ.addBox(-4, 0, z, 4, WIDTH, 14)) for z in PADS]
block, _ = occ.fuse([(3, occ.addBox(0, 0, 0, LENGTH, WIDTH, HEIGHT))], pads)
corner = occ.addBox(0, -1, 0, 200, WIDTH + 2, 100)
occ.rotate([(3, corner)], 0, 0, 0, 0, 1, 0, np.radians(22))
occ.translate([(3, corner)], 25, 0, HEIGHT)
occ.cut(block, [(3, corner), (3, occ.addCylinder(PIN[0], 0, PIN[1], 0, WIDTH, 0, RADIUS))])
occ.synchronize()
gmsh.write(str(Path(__file__).with_suffix(".step")))
for name, value in {"Max": SIZE, "FromCurvature": 14, "ExtendFromBoundary": 0}.items():
    gmsh.option.setNumber(f"Mesh.MeshSize{name}", value)
gmsh.model.mesh.generate(3)
labels, points, _ = gmsh.model.mesh.getNodes()
points = points.reshape(-1, 3)[np.argsort(labels)]
cells = gmsh.model.mesh.getElementsByType(4)[1].reshape(-1, 4).astype(int)
in_bore = np.hypot(*(points[:, ::2] - PIN).T) < RADIUS + 1e-6
sides = in_bore[cells[:, [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]]] - 1].all(axis=2)
pin = len(points) + 1

lines = ["*HEADING", "A wall bracket in aluminium: mm, N, MPa and tonnes", "*NODE"]
lines += [f"{n}, {x:.4f}, {y:.4f}, {z:.4f}" for n, (x, y, z) in enumerate(points, 1)]
lines += ["*NODE, NSET=PIN", f"{pin}, {PIN[0]}, {WIDTH / 2}, {PIN[1]}", "*ELEMENT, TYPE=C3D4, ELSET=BODY"]
lines += [",".join(map(str, [n, *cell])) for n, cell in enumerate(cells, 1)]
lines += ["*NSET, NSET=WALL", *(f"{n + 1}," for n in np.flatnonzero(points[:, 0] < -3.99))]
lines += ["*SURFACE, NAME=BORE", *(f"{cell + 1}, S{side + 1}" for cell, side in np.argwhere(sides))]
lines += [f"*COUPLING, REF NODE={pin}, SURFACE=BORE, CONSTRAINT NAME=PIN", "*DISTRIBUTING", "1, 6"]
lines += ["*MATERIAL, NAME=ALUMINIUM", "*ELASTIC", "70000., 0.33", "*DENSITY", "2.7e-9"]
lines += ["*SOLID SECTION, ELSET=BODY, MATERIAL=ALUMINIUM", "*BOUNDARY", "WALL, 1, 3"]
for name, loads in {"hanging": ["PIN, 3, -15000."], "swinging": ["PIN, 2, 2500.", "PIN, 3, -8000."]}.items():
    lines += [f"*STEP, NAME={name}", "*STATIC", "*CLOAD, OP=NEW", *loads, "*NODE FILE", "U", "*END STEP"]
Path(__file__).with_suffix(".inp").write_text("\n".join(lines) + "\n")
