"""A small bar as a deck of Abaqus or Nastran."""

import numpy as np
from parts import WORLD

import pcbb_fem as pf

# A bar of 4 × 2 × 2 bricks, 8 × 2 × 3 in size. Node 100 lies beyond its tip.
GRID = np.arange(1, 46).reshape(5, 3, 3)
POINTS = {int(GRID[i]): (2.0 * i[0], 1.0 * i[1], 1.5 * i[2]) for i in np.ndindex(GRID.shape)}
CORNERS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
BRICKS = [[int(GRID[tuple(np.add(i, c))]) for c in CORNERS] for i in np.ndindex(4, 2, 2)]
ROOTS, TIPS = GRID[0].ravel().tolist(), GRID[-1].ravel().tolist()
COUPLING = "*COUPLING, REF NODE=100, SURFACE=END, CONSTRAINT NAME=C\n*DISTRIBUTING\n1, 6"
RIGID_BODY = "*NODE\n101, 9., 1., 2.\n*RIGID BODY, NSET=TIP, REF NODE=100, ROT NODE=101"
KINEMATIC = COUPLING.replace("DISTRIBUTING\n1, 6", "KINEMATIC\n1, 3")
SPRINGS = """*ELEMENT, TYPE=SPRING1, ELSET=GROUND\n50, 45\n*SPRING, ELSET=GROUND\n3\n2.
*ELEMENT, TYPE=SPRING2, ELSET=PAIR\n51, 37, 27\n*SPRING, ELSET=PAIR\n2, 3\n5."""
LUMP = "*ELEMENT, TYPE=MASS, ELSET=LUMP\n60, 45\n*MASS, ELSET=LUMP\n0.5"
AT_20 = "*INITIAL CONDITIONS, TYPE=TEMPERATURE\nALL, 20."


def abaqus(*steps, model=""):
    """Steel, and beyond its middle aluminium. A step is given by its cards."""
    lines = ["*NODE, NSET=ALL", *(f"{n}, {x}, {y}, {z}" for n, (x, y, z) in POINTS.items())]
    lines += ["*NODE", "100, 9., 1., 2."] * ("100" in model)
    lines += ["*ELEMENT, TYPE=C3D8, ELSET=BAR", *(str([n, *b])[1:-1] for n, b in enumerate(BRICKS, 1))]
    lines += ["*NSET, NSET=ROOT", str(ROOTS)[1:-1], "*NSET, NSET=TIP", str(TIPS)[1:-1]]
    for name, span, constants in (
        ("STEEL", "1, 8", "210., 0.3\n*DENSITY\n7.8"),
        ("ALU", "9, 16", "70., 0.33\n*DENSITY\n2.7"),
    ):
        lines += [f"*ELSET, ELSET={name}, GENERATE", span, f"*MATERIAL, NAME={name}", "*ELASTIC", constants]
        lines += [f"*SOLID SECTION, ELSET={name}, MATERIAL={name}"]
    lines += ["*SURFACE, NAME=END", *(f"{n}, S4" for n in range(13, 17)), model, "*BOUNDARY", "ROOT, 1, 3"]
    for step in steps:
        lines += ["*STEP", "*STATIC", step, "*NODE FILE", "U", "*END STEP"]
    return "\n".join(filter(None, lines)) + "\n"


def nastran(*cards, control="LOAD = 1"):
    """The same bar."""
    lines = ["SOL 101", "CEND", "SPC = 7", control, "BEGIN BULK"]
    lines += [f"GRID,{n},,{x},{y},{z}" for n, (x, y, z) in POINTS.items()]
    for n, brick in enumerate(BRICKS, 1):
        lines += [",".join(map(str, ["CHEXA", n, 1 + (n > 8), *brick[:6]])), f",{brick[6]},{brick[7]}"]
    lines += [
        "PSOLID,1,1",
        "PSOLID,2,2",
        "MAT1,1,210.,,0.3,7.8",
        "MAT1,2,70.,,0.33,2.7",
        "SPC1,7,123,1,THRU,9",
    ]
    return "\n".join([*lines, *cards, "ENDDATA", ""])


def model_in(path, text, **options):
    if WORLD.rank == 0:
        path.write_text(text)
    WORLD.barrier()
    return pf.read_model(path, **options)
