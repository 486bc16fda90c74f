"""The ``pcbb-fem`` command."""

import argparse
import io
import re
import sys
from collections.abc import Sequence
from typing import Any

import pcbb_fem as pf
from pcbb_fem.runtime.parallel import collective
from pcbb_fem.script import Parser, add_run_options, guarded, optimize_with

_BACKWARDS = re.compile(r"-[xyz]|-[\d.]+(,-?[\d.]+)+")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. It exits with status 1 for a solver, 2 for bad input, and 3 for ``--strict``."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names of regions may be in any script

    def run() -> None:
        # A space keeps a direction such as -z from being taken for an option.
        words = sys.argv[1:] if argv is None else argv
        given = _parser().parse_args([f" {word}" if _BACKWARDS.fullmatch(word) else word for word in words])
        given.action(given)

    guarded(run)
    return 0


def _parser() -> Parser:
    parser = Parser(prog="pcbb-fem", description="Topology optimisation on DOLFINx.")
    parser.add_argument("--version", action="version", version=pf.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    _add_optimize(commands.add_parser("optimize", help="from a deck to a verified part"))

    heat = commands.add_parser("heat", help="optimise a conductor of two materials")
    heat.set_defaults(action=_heat)
    heat.add_argument("mesh", metavar="MESH")
    by_region: dict[str, Any] = {"action": "append", "type": _assignment, "metavar": "REGION=VALUE"}
    for name, text in {
        "temperature": "a fixed temperature (default boundary=0)",
        "flux": "an inflow",
    }.items():
        heat.add_argument(f"--{name}", help=f"{text}; may be repeated", **by_region)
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
    _add_units(heat)
    add_run_options(heat, None)

    setup = commands.add_parser("setup", help="write a page on which to pick faces and save a script")
    setup.set_defaults(action=_setup)
    setup.add_argument("-o", "--output", default="setup.html", metavar="PAGE.html", help="default setup.html")
    info = commands.add_parser("info", help="show a mesh's cells, size and regions")
    info.set_defaults(action=_info)
    for each in setup, info:
        each.add_argument("mesh", metavar="MESH", help="a mesh, a deck or a STEP file")
        each.add_argument("--size", type=float, metavar="H", help="of the cells for a STEP file, in mm")
        each.add_argument("--name", help="which of a MED file's meshes")

    export = commands.add_parser("export", help="write a design as a closed surface")
    export.set_defaults(action=_export)
    export.add_argument("folder", metavar="FOLDER")
    export.add_argument("path", metavar="PART.stl")
    export.add_argument(
        "--thickness", type=float, metavar="T", help="of a 2D design (default the run's, or 1)"
    )
    return parser


def _add_optimize(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(action=_optimize)
    parser.description = (
        "With limits, the lightest part that meets them; with a volume fraction, the stiffest; with neither, "
        "the topology problem that a Nastran or OptiStruct deck states. Regions are "
        "the deck's sets, or 'held', 'mounted' and 'loaded'. Mounted and loaded places stay solid: planes of "
        "symmetry are held, but not mounted."
    )
    parser.add_argument("deck", metavar="DECK", help="Abaqus, CalculiX or Nastran; linear static")
    repeated: dict[str, Any] = {"action": "append", "default": [], "metavar": "REGION"}
    for name, metavar, text in [
        ("volume-fraction", "R", "the share of the mesh to use"),
        ("max-stress", "S", "von Mises, in every load case"),
        ("min-frequency", "F", "the lowest, in cycles per unit time"),
        ("filter-radius", "R", "in the mesh's units (default 2.5 to 3 cells)"),
        ("min-member", "W", "no member is thinner, in the mesh's units"),
    ]:
        parser.add_argument(f"--{name}", type=float, metavar=metavar, help=text)
    by_region: dict[str, Any] = repeated | {"type": _assignment, "metavar": "REGION=D"}
    parser.add_argument("--max-displacement", help="of a region's mean; may be repeated", **by_region)
    parser.add_argument("--keep", help="stays solid; may be repeated", **repeated)
    parser.add_argument("--exclude", help="its stress does not count; may be repeated", **repeated)
    parser.add_argument("--symmetry", metavar="AXES", help="mirrored about the middle, as in x or xy")
    along: dict[str, Any] = {"type": _direction, "metavar": "DIR"}
    parser.add_argument("--print", help="built along z, -x, 0,1,1 or the like, up to 45 degrees", **along)
    parser.add_argument("--cast", help="a die is withdrawn that way", **along)
    parser.add_argument("--mill", nargs="+", help="the sides that a tool or a die comes from", **along)
    parser.add_argument("--degree", type=int, choices=(1, 2), help="of the elements (default the deck's)")
    _add_units(parser)
    add_run_options(parser, None, verify=True)


def _add_units(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--units", metavar="NAMES", help='of length, force and mass, as in "mm N t"; only labels'
    )


def _optimize(given: argparse.Namespace) -> None:
    from pcbb_fem.cli.stated import kept_cells, stated_problem
    from pcbb_fem.physics.general import model_of

    limits = [pf.displacement(region) <= most for region, most in given.max_displacement]
    if given.max_stress is not None:
        limits.insert(0, pf.stress(exclude=given.exclude) <= given.max_stress)
    if given.min_frequency is not None:
        limits.append(pf.frequency() >= given.min_frequency)
    processes: list[Any] = [(pf.printing, given.print), (pf.casting, given.cast), (pf.milling, given.mill)]
    physics = pf.read_model(given.deck, degree=given.degree)
    model = model_of(physics, "optimize")
    design, solid = model.stated_design, list(given.keep)
    arguments: dict[str, Any] = {"min_member": None, "process": []}
    if limits or given.volume_fraction is not None:
        objective = pf.mass() if given.volume_fraction is None else "compliance"
        arguments |= {"objective": objective, "volume_fraction": given.volume_fraction, "constraints": limits}
        solid += ["mounted"] * any(group.name == "mounted" for group in model.mesh.groups)
    elif design:
        arguments |= stated_problem(model, design)
    else:
        raise pf.InputError("Give --volume-fraction, or a limit such as --max-stress, or both.")
    arguments["min_member"] = arguments["min_member"] if given.min_member is None else given.min_member
    arguments["process"] += [make(way) for make, way in processes if way]
    problem = pf.Problem(
        physics,
        **arguments,
        filter_radius=given.filter_radius,
        sharpness="auto",
        solid=solid + (kept_cells(model, design) if design else []),
        symmetry=given.symmetry,
        units=given.units,
    )
    optimize_with(problem, given)


def _direction(text: str) -> str | tuple[float, ...]:
    try:
        return tuple(map(float, text.split(","))) if "," in text else text.strip()
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected an axis such as -z, or 0,1,1, not {text!r}") from None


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
        name: getattr(given, name)
        for name in ("objective", "volume_fraction", "penalty", "filter_radius", "units")
    }
    optimize_with(pf.Problem(heat, **settings), given)


def _info(given: argparse.Namespace) -> None:
    from pcbb_fem.cli.info import description

    mesh = pf.read_mesh(given.mesh, size=given.size, name=given.name)
    text = description(mesh)
    if mesh.comm.rank == 0:
        print(text)


def _setup(given: argparse.Namespace) -> None:
    from mpi4py import MPI

    from pcbb_fem.cli.setup import page_path, write_page
    from pcbb_fem.runtime.launch import join

    path, comm = page_path(given.output), join(None)
    with collective(comm):
        if comm.rank == 0:
            mesh = pf.read_mesh(given.mesh, size=given.size, name=given.name, comm=MPI.COMM_SELF)
            write_page(path, mesh, given.size, given.name)
            print(f"Open {path} in a browser, mark the faces, and save the script.")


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
