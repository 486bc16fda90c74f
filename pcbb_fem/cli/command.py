"""The ``pcbb-fem`` command."""

import argparse
import io
import sys
from collections.abc import Sequence

import numpy as np

import pcbb_fem as pf
from pcbb_fem.runtime.parallel import collective
from pcbb_fem.script import Parser, add_run_options, guarded, optimize_with


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. A failure exits with status 1 for a solver, and 2 for bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names of regions may be in any script

    def run() -> None:
        given = _parser().parse_args(argv)
        given.action(given)

    guarded(run)
    return 0


def _parser() -> Parser:
    parser = Parser(prog="pcbb-fem", description="Topology optimisation on DOLFINx.")
    parser.add_argument("--version", action="version", version=pf.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    heat = commands.add_parser("heat", help="optimise a conductor of two materials")
    heat.set_defaults(action=_heat)
    heat.add_argument("mesh", metavar="MESH")
    by_region = {"action": "append", "type": _assignment, "metavar": "REGION=VALUE"}
    for name, text in {
        "temperature": "a fixed temperature (default boundary=0)",
        "flux": "an inflow",
    }.items():
        heat.add_argument(f"--{name}", help=f"{text}; may be repeated", **by_region)  # type: ignore[arg-type]
    heat.add_argument(
        "--source", type=float, default=1.0, metavar="F", help="heat per unit volume (default 1)"
    )
    heat.add_argument(
        "--conductivity",
        type=float,
        nargs=2,
        default=(1, 100),
        metavar=("A", "B"),
        help="at density 0 and 1 (default 1 100)",
    )
    heat.add_argument(
        "--volume-fraction", type=float, default=0.4, metavar="R", help="of material B (default 0.4)"
    )
    heat.add_argument(
        "--penalty", type=float, nargs="+", default=[1, 2, 3], metavar="P", help="by stage (default 1 2 3)"
    )
    heat.add_argument(
        "--filter-radius", type=float, metavar="R", help="in the mesh's units (default 2.5 cells)"
    )
    heat.add_argument(
        "--objective", default="gradient", metavar="NAME", help="gradient (default) or compliance"
    )
    heat.add_argument("--refine", type=int, default=0, metavar="N", help="halve every edge N times")
    add_run_options(heat, None)

    info = commands.add_parser("info", help="show a mesh's cells, size and regions")
    info.set_defaults(action=_info)
    info.add_argument("mesh", metavar="MESH")

    export = commands.add_parser("export", help="write a design as a closed surface")
    export.set_defaults(action=_export)
    export.add_argument("folder", metavar="FOLDER")
    export.add_argument("path", metavar="PART.stl")
    export.add_argument(
        "--thickness", type=float, metavar="T", help="of a 2D design (default the run's, or 1)"
    )
    return parser


def _assignment(text: str) -> tuple[str, float]:
    region, _, value = text.rpartition("=")
    try:
        if region:
            return region, float(value)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected REGION=NUMBER, as in xmin=0.5, not {text!r}")


def _heat(given: argparse.Namespace) -> None:
    if given.flux and not given.temperature:
        raise pf.InputError(
            "--flux needs --temperature, to say where the heat leaves: by default the whole boundary "
            "is held at 0, and a flux there has no effect."
        )
    heat = pf.Heat(
        pf.read_mesh(given.mesh).refine(given.refine),
        conductivity=given.conductivity,
        source=given.source,
        temperature=dict(given.temperature or {"boundary": 0}),
        flux=dict(given.flux or {}),
    )
    settings = {
        name: getattr(given, name) for name in ("objective", "volume_fraction", "penalty", "filter_radius")
    }
    optimize_with(pf.Problem(heat, **settings), given)


def _info(given: argparse.Namespace) -> None:
    from pcbb_fem.mesh.domain import Selection
    from pcbb_fem.mesh.mesh import domain_of
    from pcbb_fem.mesh.regions import built_in_names

    mesh = domain_of(pf.read_mesh(given.mesh))
    sizes = np.array(mesh.comm.allgather((mesh.cell_sizes.min(), mesh.cell_sizes.max())))
    parts = mesh.neighbours.parts[0]
    lines = [
        f"{mesh.num_cells} {mesh.cell_type} cells in {parts} connected part{'s' * (parts > 1)}",
        f"{'Area' if mesh.dim == 2 else 'Volume'} {mesh.volume:.9g}. {mesh.extent()}",
        f"Cell size {sizes.min():.3g} to {sizes.max():.3g}, typically {mesh.cell_size:.3g}. "
        "All lengths are in the mesh's units.",
        "Regions:",
    ]
    for group in mesh.groups:
        chosen = Selection(mesh, group.dim, group.members)
        number = f" ({group.number})" if group.name and group.number is not None else ""
        lines.append(f"  {group.label}{number}: {chosen.count} {chosen.kind}")
    lines.append(f"  built in: {', '.join(built_in_names(mesh.dim))}")
    if mesh.comm.rank == 0:
        print("\n".join(lines))


def _export(given: argparse.Namespace) -> None:
    from pcbb_fem.runtime.launch import join

    comm = join(None)
    with collective(comm):
        if comm.rank == 0:
            part = pf.export_stl(given.folder, given.path, thickness=given.thickness)
            print(
                f"Wrote {given.path}: {part.triangles} triangles, volume {part.volume:.6g} "
                f"(the design's is {part.design_volume:.6g})."
            )
