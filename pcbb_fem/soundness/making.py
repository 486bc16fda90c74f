"""The figures and warnings on whether a design follows the rules for making it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pcbb_fem.mesh.domain import Domain
from pcbb_fem.runtime.parallel import collective

# A figure's share of the material that is allowed, and what it means.
_FAULTS = {
    "too_thin": (0.02, "is thinner than min_member"),
    "unsupported": (0.01, "overhangs too far to be printed"),
    "out_of_reach": (0.005, "is void that no die or tool reaches"),
    "off_section": (0.005, "departs from the extruded cross-section"),
    "off_sector": (0.005, "differs from one sector to the next"),
    "off_mirror": (0.005, "differs from its mirror image"),
}
_CURE = 'Check any kept region there, or give more material, a finer mesh or sharpness="auto".'


def judge_making(
    mesh: Domain, solid: np.ndarray, designed: np.ndarray, rules: dict[str, Any]
) -> tuple[dict[str, float], list[str]]:
    """The figures of a black-and-white design, and a warning for each rule that it breaks. Collective.

    ``rules`` are the problem's settings. Rank 0 does the geometry.
    """
    if not rules.keys() & {"min_member", "process", "cyclic"}:
        return {}, []
    points, beyond = mesh.gather_points(mesh.points[:, : mesh.dim]), mesh.comm.gather(mesh.beyond_boundary())
    own = (
        mesh.point_ids[mesh.cell_vertices[: mesh.num_own]],
        mesh.cell_volumes,
        mesh.cell_sizes,
        solid,
        designed,
    )
    rows: list[Any] = [mesh.gather(values) for values in own]
    found = None
    _ = mesh.cell_size  # which a place in a message needs, and is collective
    with collective(mesh.comm):
        if points is not None:
            from pcbb_fem.soundness.geometry import Cells

            found = judge_cells(Cells(points, np.vstack(beyond), *rows), rules, mesh)
    return mesh.comm.bcast(found)


def judge_cells(cells: Any, rules: dict[str, Any], mesh: Domain) -> tuple[dict[str, float], list[str]]:
    """The figures of whole ``Cells``, and for each rule that they break a warning with its place."""
    figures: dict[str, float] = {}
    warnings = []
    for name, faulty in _faults(cells, rules, figures):
        figures[name] = max(share := cells.share(faulty), figures.get(name, 0.0))
        allowed, meaning = _FAULTS[name]
        if share > allowed:
            places = cells.centres[faulty]
            place = places[np.linalg.norm(places - np.median(places, axis=0), axis=1).argmin()]
            warnings.append(f"{share:.1%} of the part's volume {meaning}, as at {mesh.place(place)}. {_CURE}")
    if count := figures.get("icicles"):
        warnings.append(f"In {count} place{'s' * (count > 1)} a layer starts in mid-air. {_CURE}")
    return figures, warnings


def _faults(cells: Any, rules: dict[str, Any], figures: dict[str, float]) -> Iterator[tuple[str, np.ndarray]]:
    from pcbb_fem.soundness import geometry

    if "min_member" in rules:
        yield "too_thin", geometry.thin(cells, rules["min_member"])
    for process in rules.get("process", ()):
        first = process["directions"][0]
        if process["name"] == "printing":
            faulty, icicles = geometry.unsupported(cells, first, process["angle"])
            figures["icicles"] = max(icicles, figures.get("icicles", 0))
            yield "unsupported", faulty
        elif process["name"] == "extrusion":
            yield "off_section", geometry.off_section(cells, first)
        else:
            yield "out_of_reach", geometry.unreached(cells, process["directions"])
    if "cyclic" in rules:
        yield "off_sector", geometry.off_sectors(cells, **rules["cyclic"])
    for axis in rules.get("mirrors", ""):
        yield "off_mirror", geometry.off_mirror(cells, "xyz".index(axis))
