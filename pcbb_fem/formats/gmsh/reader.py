"""Gmsh's MSH format: its sections and group names.

meshio keeps one group for each entity unless the groups are named, and fails on files saved
with ``Mesh.SaveAll``, so only its table of element types is used.
"""

import re
from pathlib import Path

from pcbb_fem.errors import InputError
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.common.raw import RawMesh, Selection
from pcbb_fem.formats.common.text import decode_name, load, plain_lines, truncated
from pcbb_fem.formats.gmsh import version2, version4
from pcbb_fem.formats.gmsh.stream import Encoding

_FORMAT = re.compile(rb"\$MeshFormat\s+(\d+(?:\.\d+)?)\s+([01])\s+([48])[ \t]*(?:\r?\n(.{4}))?", re.DOTALL)
_SECTION = re.compile(rb"\$(\w+)[ \t]*\r?\n?")
_NAME = re.compile(rb'^\s*(\d)\s+(\d+)\s+"(.*)"', re.MULTILINE)
_NEEDED = {"PhysicalNames", "Entities", "PartitionedEntities", "Nodes", "Elements"}


def read(path: Path, budget: Budget) -> RawMesh:
    """Read a Gmsh file of version 2.2 or 4.1, text or binary."""
    data = load(path, budget)
    header = _FORMAT.search(data)
    if header is None:
        raise InputError(
            "it has no $MeshFormat header, so it is empty, truncated or not from Gmsh (Fluent's .msh is "
            "another format). Save it from Gmsh as version 4.1 or 2.2."
        )
    version = header[1].decode()
    if version != "4.1" and not version.startswith("2"):
        raise InputError(f"Gmsh format {version} is not supported. Save it as version 4.1 or 2.2.")
    encoding = Encoding(header[2] == b"1", ">" if header[4] == b"\0\0\0\1" else "<", int(header[3]))
    sections = _sections(data if encoding.binary else plain_lines(data))
    del data, header
    raw, physicals = (version4 if version == "4.1" else version2).parse(sections, encoding)

    names = {
        (int(dim), int(number)): decode_name(name, raw.notes) or None
        for dim, number, name in _NAME.findall(sections.get("PhysicalNames", b""))
    }
    for dim, number in sorted(physicals):
        raw.element_sets.append(Selection(names.get((dim, number)), number, physicals[dim, number]))
    if empty := [name for key, name in names.items() if name and key not in physicals]:
        raw.notes.append(f"left out groups that hold no elements ({', '.join(empty)})")
    return raw


def _sections(data: bytes) -> dict[str, bytes]:
    sections = {}
    position = 0
    while start := _SECTION.search(data, position):
        name = start[1].decode()
        end = data.find(b"$End" + start[1], start.end())
        if end < 0:
            raise truncated(f"the section ${name} has no end")
        if name in sections:
            raise InputError(f"it has two ${name} sections. Merge the meshes in Gmsh and save them as one.")
        if name in _NEEDED:
            sections[name] = data[start.end() : end]
        position = end + len("$End") + len(name)
    for name in "Nodes", "Elements":
        if name not in sections:
            raise truncated(f"there is no ${name} section")
    return sections
