"""A program that meshes ``part.step`` in a folder, and leaves ``mesh.npz`` there.

Its arguments are the folder, the size of the cells or 0, and how many there may be. It fails with one line.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

_DEFAULT_CELLS = {2: 10_000, 3: 50_000}
_CELLS_A_CUBE = {2: 2.3, 3: 4.8}  # how many Gmsh puts into a square or a cube of their size
_ROUND_A_CIRCLE = 16
_COLOURS = {"red": 4, "green": 2, "blue": 1, "yellow": 6, "magenta": 5, "cyan": 3}  # a bit for each channel
_LIBRARIES = "libglu1-mesa libxcursor1 libxinerama1 libxft2"  # as Debian calls them
_NO_COLOUR = (0, 0, 255, 0)


def mesh(gmsh: Any, folder: Path, size: float, most: int) -> None:
    """Join what touches, mesh it, and store it with the names and colours of its parts."""
    model, notes = gmsh.model, []
    model.occ.importShapes(str(folder / "part.step"))
    model.occ.synchronize()
    dim = model.getDimension()
    if dim < 2:
        sys.exit("it holds no solid and no face. Export the part again.")
    names, pieces = _joined(model, dim)
    volume = sum(abs(model.occ.getMass(*entity)) for entity in model.getEntities(dim))
    if not size:
        size = float(f"{(_CELLS_A_CUBE[dim] * volume / _DEFAULT_CELLS[dim]) ** (1 / dim):.2g}")
        notes.append(f"meshed it at the size {size:g} mm; give another with size")
    if (count := _CELLS_A_CUBE[dim] * volume / max(size, 1e-30) ** dim) > most:
        sys.exit(
            f"the size {size:g} mm gives {count:.2g} cells, and the limit is {most:.2g}. Give a larger one."
        )
    sizes = {"Max": size, "Min": size / 4, "FromCurvature": _ROUND_A_CIRCLE, "ExtendFromBoundary": 0}
    for name, value in sizes.items():
        gmsh.option.setNumber(f"Mesh.MeshSize{name}", value)
    model.mesh.generate(dim)
    labels, points, _ = model.mesh.getNodes()
    titles = list(dict.fromkeys(name for own in names for name in own))
    rows = {title: row for row, title in enumerate(titles)}
    named = np.array([(rows[n], *piece) for own, parts in zip(names, pieces) for n in own for piece in parts])
    named, found = np.unique(named.reshape(-1, 3).astype(np.int64), axis=0), dict[str, Any]()
    for key, own in ("cells", dim), ("facets", dim - 1):
        numbers = [number for _, number in model.getEntities(own)]
        nodes = [model.mesh.getElementsByType((1, 2, 4)[own - 1], n)[1].reshape(-1, own + 1) for n in numbers]
        if own == dim and not all(map(len, nodes)):
            sys.exit("Gmsh left a part of it without cells. Heal the shape in CAD, or try another size.")
        found[key] = np.concatenate(nodes).astype(np.int64)
        found[f"owners of {key}"] = np.repeat(numbers, list(map(len, nodes)))
        found[f"name of {key}"], _, found[f"named {key}"] = named[named[:, 1] == own].T
    found |= {"points": points.reshape(-1, 3), "labels": labels.astype(np.int64)}
    np.savez(folder / "mesh.npz", names=np.array(titles, str), notes=np.array(notes, str), **found)


def _joined(model: Any, dim: int) -> tuple[list[list[str]], list[list[tuple[int, int]]]]:
    """Join the solids that touch. Returns lists of names, and for each the entities that bear them."""

    def entities() -> list[tuple[int, int]]:
        return model.getEntities(dim) + model.getEntities(dim - 1)

    def moments(parts: list[tuple[int, int]]) -> np.ndarray:
        rows = [model.occ.getMass(*part) * np.array([1, *model.occ.getCenterOfMass(*part)]) for part in parts]
        return np.reshape(rows, (-1, 4)).sum(axis=0)

    names, pieces = [], []
    if len(model.getEntities(dim)) > 1:
        stated = [(_names(model, *entity), moments([entity])) for entity in entities()]
        found = model.occ.fragment(entities(), [])[1]
        model.occ.synchronize()
        # That map is right for what was split. What was only numbered anew keeps its names, but is mapped to
        # nothing, or to whatever took its number.
        for (own, before), parts in zip(stated, found):
            if np.linalg.norm(moments(parts) - before) <= 1e-4 * np.linalg.norm(before):
                names.append(own)
                pieces.append(parts)
    return names + [_names(model, *e) for e in entities()], pieces + [[e] for e in entities()]


def _names(model: Any, dim: int, number: int) -> list[str]:
    name = model.getEntityName(dim, number).rpartition("/")[2].strip()
    colour = tuple(model.getColor(dim, number))
    names = [name] if name and not name.startswith("Open CASCADE") else []
    if colour != _NO_COLOUR:
        plain = (
            word
            for word, bits in _COLOURS.items()
            if colour[:3] == tuple(255 * (bits >> n & 1) for n in (2, 1, 0))
        )
        names.append(next(plain, "#{:02x}{:02x}{:02x}".format(*colour)))
    return names


def main() -> None:
    """Mesh the STEP file in the folder that the command line names, or exit with a one-line message."""
    try:
        import gmsh
    except OSError as error:
        sys.exit(f"Gmsh cannot start ({error}). Install {_LIBRARIES}.")
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        mesh(gmsh, Path(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3]))
    except Exception as error:
        sys.exit(f"Gmsh fails ({' '.join(str(error).split())}). Heal the shape in CAD, or try another size.")


if __name__ == "__main__":
    main()
