"""A topology optimisation problem: a physics, an objective, and an amount of material or limits."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from pcbb_fem.design.chain import DesignRules
from pcbb_fem.design.process import Process
from pcbb_fem.design.symmetry import Cyclic
from pcbb_fem.errors import InputError
from pcbb_fem.mesh.regions import Region
from pcbb_fem.physics.general import Physics, model_of
from pcbb_fem.report.units import units_of
from pcbb_fem.responses.formulation import Objective, as_response, value_of
from pcbb_fem.responses.response import Limit
from pcbb_fem.run import shaping
from pcbb_fem.run.driver import run, run_shape
from pcbb_fem.run.evaluation import evaluate
from pcbb_fem.run.reporting import Reporter
from pcbb_fem.run.result import DesignResult
from pcbb_fem.run.settings import Settings
from pcbb_fem.run.study import Study
from pcbb_fem.run.sweep import TradeOff, sweep
from pcbb_fem.run.taylor import GradientCheck, taylor_test
from pcbb_fem.run.verification import PartMaker
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.leaving import require_all_ranks
from pcbb_fem.runtime.parallel import Comm, anywhere, warn
from pcbb_fem.solve.analysis import Analysis
from pcbb_fem.soundness.before import model_warnings
from pcbb_fem.verify.part import Part
from pcbb_fem.verify.reconstruction import require_verifiable


class Problem:
    """Where should the material go? All methods are collective, and arrays cover this rank's own cells.

    Args:
        physics: The state equation.
        constraints: Limits on responses, as in ``[stress() <= 100, frequency() >= 50]``.
        volume_fraction: The mean of the physical density, or its range: ``(0, 0.4)`` is an upper limit.
            It may be left out where there are constraints.
        objective: ``"compliance"``, ``"gradient"``, ``"dissipation"``, a response, or a
            function of ``(u, rho)`` that gives a UFL form. It is summed over load cases.
        penalty: The interpolation's penalty, or a list for a continuation. By default the physics' own.
        filter_radius: In the mesh's units; 0 for no filter. By default 2.5 cell sizes, or 3 under a
            limit on stress.
        filter: ``"helmholtz"`` or ``"cone"``.
        sharpness: The Heaviside step's β, or a list for a continuation; 0 for none.
            ``"auto"`` ends black and white, and is the default with constraints, ``min_member`` or
            ``process``.
        solid: A region, or a list of them, held at density 1. A face keeps the cells that touch it.
        void: A region of cells, or a list of them, held at density 0.
        symmetry: The axes, such as ``"x"`` or ``"xy"``, that are mirrored about the middle of the mesh;
            ``cyclic(n)``; or a list of both.
        min_member: No member is thinner than this, in the mesh's units. It sets the filter's radius.
        process: ``printing``, ``casting``, ``milling`` or ``extrusion``, or a list of them.
        petsc_options: Options for the state solver, without a prefix. They win over ours.
        units: The names of length, force and mass, as in ``"mm N t"``. They label the summary and the
            report; no input is converted.

    Attributes:
        weights: With ``volume`` and ``bounds``, the feasible set: ``weights @ x == volume`` over all ranks.
        volume: A number, or a range.
        bounds: Two arrays.
        comm: The MPI communicator.
    """

    def __init__(
        self,
        physics: Physics,
        *,
        volume_fraction: float | tuple[float, float] | None = None,
        objective: Objective = "compliance",
        constraints: Sequence[Limit] | Limit = (),
        penalty: float | Sequence[float] | None = None,
        filter_radius: float | None = None,
        filter: str = "helmholtz",
        sharpness: float | Sequence[float] | str | None = None,
        solid: Region | list[Region] | None = None,
        void: Region | list[Region] | None = None,
        symmetry: str | Cyclic | Sequence[str | Cyclic] | None = None,
        min_member: float | None = None,
        process: Process | Sequence[Process] | None = None,
        petsc_options: Mapping[str, Any] | None = None,
        units: str | None = None,
    ) -> None:
        labels = units_of(units)
        rules = DesignRules(
            volume_fraction, filter, filter_radius, solid, void, symmetry, min_member, process
        )
        self._study = study = Study(
            model_of(physics, "Problem"), objective, constraints, rules, penalty, sharpness, petsc_options
        )
        self._reporter = Reporter(study, rules, labels)
        self.comm: Comm = study.comm
        self.weights: np.ndarray = study.design.weights
        self.volume: float | tuple[float, float] = study.design.volume
        self.bounds: tuple[np.ndarray, np.ndarray] = study.design.bounds

    @cached_property
    def centres(self) -> np.ndarray:
        """The cells' midpoints, shape (n, dim)."""
        return self._study.mesh.centres.copy()

    def evaluate(self, x: np.ndarray | float) -> tuple[float, np.ndarray]:
        """The objective and its derivative by each ``x[i]``, at the last stage. A peak is smoothed."""
        evaluation, gradient = evaluate(self._study, self._values(x))
        return evaluation.objective, gradient

    def measure(self, response: Objective, x: np.ndarray | float) -> float:
        """The true value of any response, for these design variables."""
        study = self._study
        return value_of(study.analysis, as_response(response), self.physical(x), study.stages[-1].penalty)

    def physical(self, x: np.ndarray | float) -> np.ndarray:
        """The density that the physics sees: filtered, projected, and exact on solid and void cells."""
        return self._study.physical(self._values(x))

    def state(self, x: np.ndarray | float, case: int = 0) -> Any:
        """The state of one load case, as a new DOLFINx function."""
        analysis = self._solved(x, case)
        return analysis.function(analysis.select(case), "_".join(analysis.model.names))

    def adjoint(self, x: np.ndarray | float, case: int = 0) -> Any:
        """The λ for which the derivative by the density is ∂J/∂ρ − λ · ∂R/∂ρ, as a new DOLFINx function."""
        analysis = self._solved(x, case)
        return analysis.function(analysis.adjoints[case], "adjoint")

    def gather(self, x: np.ndarray) -> np.ndarray | None:
        """On rank 0 the values of all cells, in the mesh file's order; elsewhere None."""
        require_all_ranks(self.comm)
        x = np.asarray(x)
        if anywhere(self.comm, x.shape[:1] != self.weights.shape):
            raise InputError(
                f"gather takes a value or a row for each of this rank's cells, not shape {x.shape}."
            )
        return self._study.mesh.gather(x)

    def optimize(
        self,
        *,
        method: str = "auto",
        x0: Any = None,
        tol: float | None = None,
        max_iter: int | None = None,
        max_eval: int | None = None,
        output: str | os.PathLike[str] | None = None,
        resume: bool = False,
        warm_up: bool | None = None,
        callback: Callable[[DesignResult], Any] | None = None,
        progress: bool = True,
        options: Mapping[str, Any] | None = None,
        save_every: int | None = None,
        verify: bool = False,
    ) -> DesignResult:
        """Find the design.

        Args:
            method: ``"auto"``, ``"pcbb"``, ``"spg"``, ``"mma"``, ``"oc"`` or ``"simpl"``.
            x0: The start: a number, an array, or the folder of an earlier result, which may come from
                another mesh of the part. By default uniform. A result itself stands for a similar problem
                that is solved, and so the gentle stages of ``sharpness="auto"`` are left out.
            tol: Stop once further iterations promise less than this relative gain; 0 runs to a limit.
            max_iter: The limit on iterations, over all stages and resumes. By default 1000.
            max_eval: The limit on evaluations, likewise.
            output: The folder for results and checkpoints.
            resume: Whether to carry on from the checkpoint in ``output``, if there is one.
            warm_up: Whether to solve cheaper relatives of the problem first. By default, with
                ``"auto"``, no ``x0``, and neither limits nor a peak.
            callback: Called on every rank after each iteration with the result so far. It may raise
                ``StopIteration``.
            progress: Whether to show a line for each stage, and the summary.
            options: The method's own settings.
            save_every: Iterations between saved steps. By default, as often as costs little.
            verify: Whether to end with a ``Part``, whose shape is optimised and checked. It is
                ``result.part``, and ``output`` gets its STEP, STL and deck files and ``report.html``.

        Returns:
            The best iterate of the last stage, with its objective from an accurate solve.
        """
        require_all_ranks(self.comm)
        if warm_up is None:
            warm_up = method == "auto" and x0 is None and not self._study.is_constrained
        _check_output(output, resume)
        if callback is not None and not callable(callback):
            raise InputError(f"callback must be a function of the result so far, not {callback!r}.")
        if verify:
            require_verifiable(self._study.model)
        settings = Settings(method, options, tol, max_iter, max_eval, bool(warm_up), save_every, verify)
        return run(
            self._reporter,
            settings,
            x0=x0,
            output=output,
            resume=resume,
            callback=callback,
            show=progress,
            verify=verify,
        )

    def verify(self, result: DesignResult | np.ndarray | float) -> Part:
        """The design of a result, or of some design variables, as a smooth solid that is analysed again."""
        part = PartMaker(self._reporter, self._density_of(result)).as_it_is()
        for warning in part.warnings:
            warn(self.comm, warning)
        return part

    def optimize_shape(
        self,
        design: DesignResult | np.ndarray | float,
        *,
        output: str | os.PathLike[str] | None = None,
        max_iter: int = shaping.DEFAULT_MAX_ITER,
        progress: bool = True,
        resume: bool = False,
    ) -> Part:
        """Make a design a smooth solid, optimise its surface, and check it.

        Args:
            design: A result, or design variables.
            output: The folder for ``part.step``, ``part.stl``, ``part.inp`` and ``report.html``.
            max_iter: The limit on iterations, over all resumes.
            progress: Whether to show a line for each stage, and the summary.
            resume: Whether to carry on from the part in ``output``, if it is of this design.
        """
        density = self._density_of(design)
        checks.whole_number("max_iter", max_iter, at_least=0)
        _check_output(output, resume)
        return run_shape(
            self._reporter, density, output=output, resume=resume, max_iter=max_iter, show=progress
        )

    def _density_of(self, design: DesignResult | np.ndarray | float) -> np.ndarray:
        density = self.physical(design.x if isinstance(design, DesignResult) else design)
        require_verifiable(self._study.model)
        return density

    def _values(self, x: np.ndarray | float) -> np.ndarray:
        require_all_ranks(self.comm)
        return self._study.mesh.cell_values("x", x)

    def _solved(self, x: np.ndarray | float, case: int) -> Analysis:
        analysis = self._study.analysis
        if not isinstance(case, Integral) or case not in analysis.cases:
            raise InputError(f"case must be a load case from 0 to {analysis.cases[-1]}, not {case!r}.")
        self.evaluate(x)
        return analysis


def _check_output(output: Any, resume: bool) -> None:
    if output is not None:
        checks.path("output", output)
    elif resume:
        raise InputError("resume=True needs output, the folder to resume from.")


def measure(physics: Physics, response: Objective, density: np.ndarray | float = 1) -> float:
    """The value of a response for a physical density, by default for the solid part. Collective."""
    model = model_of(physics, "measure")
    values = model.mesh.cell_values("density", density)
    if anywhere(model.mesh.comm, values.min() < 0 or values.max() > 1):
        raise InputError(
            "density must lie between 0 and 1. The material's own density belongs to the physics."
        )
    for warning in model_warnings(model):
        warn(model.mesh.comm, warning)
    wanted = as_response(response)
    penalty = wanted.penalties(model).default
    return value_of(Analysis(model, penalty, {}), wanted, values, penalty)


def trade_off(
    build: Callable[[Any], Problem],
    values: Iterable[float],
    *,
    output: str | os.PathLike[str] | None = None,
    resume: bool = True,
    **options: Any,
) -> TradeOff:
    """Optimise ``build(value)`` for each value, starting from the last design that succeeded. Collective.

    Args:
        build: From a value, such as the bound of a limit, to its problem.
        values: Different numbers, best in rising or falling order.
        output: The folder for ``trade_off.png``, ``trade_off.csv`` and a result for each value.
        resume: Whether to keep the points that ``output`` holds, and carry on with an unfinished one.
        options: Further arguments of ``Problem.optimize``. An ``x0`` is for the first point.

    Returns:
        A list with the result of each value, those that failed included. Its ``plot()`` draws the curve.
    """

    def built(value: float) -> tuple[Reporter, Callable[..., DesignResult]]:
        problem = build(value) if callable(build) else build
        if not callable(build) or not isinstance(problem, Problem):
            raise InputError(f"trade_off takes a function from a value to a Problem, but got {problem!r}.")
        return problem._reporter, problem.optimize  # noqa: SLF001

    return sweep(built, values, output, options | {"resume": resume and output is not None})


def check_gradient(problem: Problem, x: Any = None, *, seed: int = 0) -> GradientCheck:
    """Test the derivatives of a problem's objective and limits along a random direction. Collective.

    Each costs six evaluations, and a seventh that DOLFINx assembles plainly, to check the stored matrices.

    Args:
        problem: The problem.
        x: Where to test; by default at a random grey design.
        seed: Of the design and the direction, which are the same on any number of ranks.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"check_gradient takes a Problem, not {problem!r}.")
    require_all_ranks(problem.comm)
    return taylor_test(problem._study, problem.evaluate, x, seed)  # noqa: SLF001
