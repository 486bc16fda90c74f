"""CalculiX as an independent solver."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from launching import excused
from parts import WORLD

needs_calculix = pytest.mark.skipif(
    excused(shutil.which("ccx")) or WORLD.size > 1, reason="needs CalculiX, on one rank"
)


def solved(deck):
    """Run a deck. Gives its nodes' coordinates as "X", and each field for each step, by node number."""
    done = subprocess.run(["ccx", deck.stem], cwd=deck.parent, capture_output=True, text=True, check=False)
    assert done.returncode == 0 and "*ERROR" not in done.stdout, done.stdout[-2000:]
    fields = {}
    text = deck.with_suffix(".frd").read_text()
    for head, body in re.findall(r"^( {4}2C| -4 +\w+).*\n((?: -[15].*\n)+)", text, re.MULTILINE):
        rows = [line for line in body.splitlines() if line.startswith(" -1")]
        values = {int(r[3:13]): np.array(re.findall(".{12}", r[13:]), dtype=float) for r in rows}
        fields.setdefault("X" if "2C" in head else head.split()[1], []).append(values)
    return fields


def table(deck, keyword):
    """The numbers under each use of a keyword."""
    blocks = re.findall(rf"^\*{keyword}\b(?! FILE).*\n((?:[^*].*\n)*)", deck.read_text(), re.MULTILINE)
    return [
        np.array([line.rstrip(",").split(",") for line in block.splitlines()], dtype=float)
        for block in blocks
    ]


def von_mises(stress):
    """Of rows xx, yy, zz, xy, yz, zx."""
    normal, shear = stress[:, :3], stress[:, 3:]
    return np.sqrt(((normal - np.roll(normal, 1, axis=1)) ** 2).sum(axis=1) / 2 + 3 * (shear**2).sum(axis=1))


def nodal_peak(deck):
    """The largest von Mises stress at a node of a part's deck, outside its exempt zones."""
    exempt = {node for rows in table(deck, "NSET, NSET=EXEMPT") for node in rows.ravel()}
    steps = solved(deck)["STRESS"]
    return von_mises(
        np.array([stress for step in steps for node, stress in step.items() if node not in exempt])
    ).max()
