"""Salome's MED format.

meshio reads the nodes and elements, from a checked copy without fields or families: it fails on
accents in group names, on families with no group and on element types with no family.
"""

import io
from collections import defaultdict
from pathlib import Path

import meshio
import numpy as np
from meshio.med._med import med_to_meshio_type

from pcbb_fem.errors import InputError
from pcbb_fem.formats.common.arrays import positions_by_value
from pcbb_fem.formats.common.datasets import open_hdf5, read_dataset
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.common.raw import Elements, RawMesh, Selection
from pcbb_fem.formats.common.shapes import parse_type, unsupported
from pcbb_fem.formats.common.text import decode_name, truncated
from pcbb_fem.runtime.hdf5 import h5py


def read(path: Path, budget: Budget, *, name: str | None = None) -> RawMesh:
    """Read a MED file's mesh called ``name``, or its only one, with its groups of elements and of nodes."""
    notes: list[str] = []
    with open_hdf5(path) as file:
        names = list(file.get("ENS_MAA", ()))
        if name in names:
            names = [name]
        elif name is not None or len(names) != 1:
            raise InputError(
                f"it holds {len(names)} meshes: {', '.join(map(repr, names))}. Choose one by its name."
            )
        entry = file["ENS_MAA"][names[0]]
        step = entry if "NOE" in entry else entry[min(entry)]
        mesh = meshio.med.read(_plain_copy(step, entry.attrs["ESP"], budget))
        families = step["FAS"] if "FAS" in step else file.get("FAS", {}).get(names[0], {})
        element_names, node_names = (
            _group_names(families.get(key, {}), budget, notes) for key in ("ELEME", "NOEUD")
        )

    elements = Elements.join(Elements.block(parse_type(block.type)[0], block.data) for block in mesh.cells)
    raw = RawMesh(mesh.points, elements, notes=notes)
    if mesh.cells:
        raw.element_sets = _selections(np.concatenate(mesh.cell_data["cell_tags"]), element_names)
    raw.node_sets = [nodes for nodes in _selections(mesh.point_data["point_tags"], node_names) if nodes.name]
    return raw


def _plain_copy(step: h5py.Group, dim: int, budget: Budget) -> io.BytesIO:
    tables = {"NOE": ("COO", dim)}
    for kind in step.get("MAI", ()):
        if kind not in med_to_meshio_type:
            raise unsupported(kind)
        tables[f"MAI/{kind}"] = ("NOD", parse_type(med_to_meshio_type[kind])[1])
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        copy = file.create_group("ENS_MAA/mesh")
        copy.attrs["ESP"] = dim
        copy.create_group("FAS")
        copy.create_group("MAI")
        for folder, (name, width) in tables.items():
            source = step[folder]
            count = int(source[name].attrs["NBR"])
            if count * int(width) != source[name].size:
                raise truncated(f"{folder} does not hold what its header promises")
            copy.create_dataset(f"{folder}/{name}", data=read_dataset(source[name], budget)).attrs["NBR"] = (
                count
            )
            copy[f"{folder}/FAM"] = (
                read_dataset(source["FAM"], budget) if "FAM" in source else np.zeros(count, int)
            )
    return buffer


def _group_names(families: h5py.Group, budget: Budget, notes: list[str]) -> dict[int, list[str]]:
    return {
        int(family.attrs["NUM"]): [
            decode_name(row.tobytes().split(b"\0")[0], notes)
            for row in read_dataset(family["GRO/NOM"], budget)
        ]
        for family in families.values()
        if "GRO" in family
    }


def _selections(families: np.ndarray, names: dict[int, list[str]]) -> list[Selection]:
    """The sets of MED families: each family by number, and by name the union of those that share it."""
    members = dict(positions_by_value(families))
    numbers_of = defaultdict(list)
    for number in members:
        for name in names.get(number, ()):
            numbers_of[name].append(number)
    groups = [
        Selection(
            name, numbers[0] if len(numbers) == 1 else None, np.concatenate([members[n] for n in numbers])
        )
        for name, numbers in numbers_of.items()
    ]
    named = {group.number for group in groups}
    return groups + [Selection(None, number, rows) for number, rows in members.items() if number not in named]
