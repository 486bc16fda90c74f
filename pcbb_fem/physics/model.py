"""A physics as the library sees it: its residual, fixed values and loads."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl.algorithms.check_arities import ArityMismatch, check_integrand_arity
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes

from pcbb_fem.errors import InputError
from pcbb_fem.formats.job import Design
from pcbb_fem.mesh import regions, spaces
from pcbb_fem.mesh.domain import Domain, Selection
from pcbb_fem.mesh.regions import Region, describe
from pcbb_fem.mesh.topology import accumulate
from pcbb_fem.physics import values
from pcbb_fem.physics.joints.linkage import Linkage
from pcbb_fem.physics.joints.multipoint import MultiPoint, alike
from pcbb_fem.physics.joints.reduction import Reduction
from pcbb_fem.physics.material import SIMP, Penalties
from pcbb_fem.physics.measures import on_mesh
from pcbb_fem.physics.solid import Solid
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.memory import thin_zeros
from pcbb_fem.runtime.parallel import anywhere


@dataclass
class Attachment:
    """A place where the state is held or let out: its name in a sentence, and the own cells that touch it.

    A ``driven`` one is held at something other than zero.
    """

    name: str
    cells: np.ndarray
    driven: bool = False


@dataclass
class DirichletCondition:
    """The linear constraints of a load case.

    Attributes:
        fixed: For each local degree of freedom, whether it is held singly.
        lift: A state that meets all of them, as in ``Model``.
        multipoint: Those that join several degrees of freedom, with the springs and masses of joints.
        free: Under inertia relief the free motions, as columns of amounts of the rigid-body modes.
    """

    fixed: np.ndarray
    lift: np.ndarray
    multipoint: MultiPoint | None = None
    free: np.ndarray | None = None


@dataclass
class RobinCondition:
    """Takes ``conductance(rho, penalty) * (u - value)`` out of the state, over a measure."""

    conductance: Callable[[Any, Any], Any]
    value: Any
    measure: ufl.Measure

    @property
    def is_inside(self) -> bool:
        """Whether the condition acts on interior facets."""
        return self.measure.integral_type() == "interior_facet"

    def integral(self, factor: Any, weight: Any = 1) -> ufl.Form:
        """The integral over the measure of a continuous factor, times a weight defined on the facets."""
        return weight * (ufl.avg(factor) if self.is_inside else factor) * self.measure

    def flow(self, factor: Any, rho: Any, penalty: Any) -> ufl.Form:
        """The integral of the conductance times a factor."""
        return self.integral(factor, self.conductance(rho, penalty))


@dataclass
class Inertia:
    """What the solvers need of a flow with inertia, whose later fields are carried and do not act on it.

    Attributes:
        share: A constant in the residual that scales the Reynolds number; 1 but during a continuation.
        pressure: A typical pressure, beside which another is negligible or not.
        lag: Two constants that are 0, or 1 to put ``lagged`` in the place of the state: where it convects the
            flow, as in Picard's method, and in the weights of the stabilisation.
        lagged: A function on the state's space.
    """

    share: Any
    pressure: float
    lag: Any
    lagged: Any


class Model:
    """What stands behind a user's ``Physics``, and takes the same arguments. Its maker fills in the rest.

    Attributes:
        leaves: The unmixed spaces of the state, each with its degrees of freedom in the whole.
        settings: What the summary and the checkpoint record of it.
        loads: For each load case, nodal forces, which UFL cannot say.
        springs: Nodal springs, as cells and a row of stiffnesses for each.
        fixed: For each local degree of freedom, whether it is held.
        lift: The held values, and elsewhere ``level``, about which the state varies. Both are those of
            the first load case.
        weight: The force per unit volume of solid, in UFL, if there is one.
        switches: A constant in the residual that is 1 for the present load case and 0 for the others.
        attachments: Where it is held, cooled, sprung or let out.
        supply: Gives, of ``v``, all loads but the Robin conditions'; None to read them off the residual.
        crossings: For each own cell, what a flow's prescribed velocities carry out of the mesh there.
        has_outlet: Whether a flow can also cross the boundary where no velocity is prescribed.
        solid: The material, if this is elasticity.
        linkage: What its joints state, if it has any.
        pressures: For each load case, functions that give a pressure in UFL and the measure that it acts on.
        point_loads: Forces on points and lines: each one's name, and the own cells that touch it.
        recipe: How to state it on another mesh, if it is a ``Recipe`` of ours.
        case_names: What a deck calls the load cases.
        stated_design: The design problem that a deck states.
        warnings: Why it may not be what the user means.
        energies: The objectives, beside compliance, that can be asked for by name.
        cell_outputs: Give, of ``(u, rho, penalty)``, UFL scalars whose cell means go into the output.
    """

    def __init__(
        self,
        mesh: Domain,
        space: Any,
        residual: Callable[..., ufl.Form],
        dirichlet: Mapping[Region, Any] | None,
        names: Sequence[str] | str | None,
    ) -> None:
        self.mesh, self.space = mesh, space
        if not isinstance(space, dolfinx.fem.FunctionSpace) or space.mesh is not mesh.dolfinx:
            raise InputError("space must be a function space on this mesh: functionspace(mesh.dolfinx, ...).")
        if not callable(residual):
            raise InputError("residual must be a function of (u, v, rho) that returns a UFL form.")
        self.residual = residual
        self.leaves = list(spaces.leaves(space))
        self.names = _field_names(names, len(self.leaves))
        self.penalties = own_penalties(residual)
        self.settings: dict[str, Any] = {}
        self.loads = [thin_zeros(spaces.num_owned(space))]
        self.springs: list[tuple[np.ndarray, np.ndarray]] = []
        self.attachments: list[Attachment] = []
        self.supply: Callable[[Any], ufl.Form] | None = None
        self.robin_conditions: list[RobinCondition] = []
        self.warnings: list[str] = []
        self.is_flow = False
        self.crossings, self.has_outlet = thin_zeros(mesh.num_own), False
        self.inertia: Inertia | None = None
        self.recipe: Any = None
        self.case_names: list[str] = []
        self.stated_design: Design | None = None
        self.solid: Solid | None = None
        self.weight: Any = None
        self.switches: Any = None
        self._conditions: list[DirichletCondition] = []
        self.linkage: Linkage | None = None
        self.pressures: list[list[Callable[[], tuple[Any, ufl.Measure]]]] = []
        self.point_loads: list[tuple[str, np.ndarray]] = []
        self.energies: dict[str, Callable[..., ufl.Form]] = {
            "gradient": lambda u, rho: ufl.inner(ufl.grad(u), ufl.grad(u)) / 2 * mesh.dx
        }
        self.cell_outputs: dict[str, Callable[..., Any]] = {}
        self._readings: list[tuple[str, values.Reading]] = []
        self.fixed = np.zeros(spaces.num_local(space), dtype=bool)
        self.lift, self.level = thin_zeros(len(self.fixed)), 0.0
        for region, value in checks.by_region("dirichlet", dirichlet).items():
            self.prescribe(region, value, space, np.arange(len(self.fixed)))
        if space.value_shape == () and spaces.is_lagrange(space):
            held = self.lift[self.fixed]
            ends = np.concatenate(mesh.comm.allgather([held.min(), held.max()] if len(held) else []))
            self.set_level(ends)

    @property
    def dirichlet_conditions(self) -> list[DirichletCondition]:
        """One for each load case, or one for all."""
        self._conditions = self._conditions or [DirichletCondition(self.fixed, self.lift)]
        return self._conditions

    def dirichlet_of(self, case: int) -> DirichletCondition:
        """The Dirichlet condition of a load case."""
        return self.dirichlet_conditions[case if len(self._conditions) > 1 else 0]

    def are_held_alike(self, case: int, other: int) -> bool:
        """Whether two load cases have the same constraints, if perhaps at other values. Collective."""
        first, second = self.dirichlet_of(case), self.dirichlet_of(other)
        differ = anywhere(self.mesh.comm, np.any(first.fixed != second.fixed))
        return not differ and alike(first.multipoint, second.multipoint)

    def add_dirichlet_case(self, dirichlet: Mapping[Region, Any]) -> None:
        """Give the next load case fixed values of its own."""
        first = self.dirichlet_conditions[0]
        self.fixed, self.lift = np.zeros_like(first.fixed), thin_zeros(len(first.lift))
        for region, value in dirichlet.items():
            self.prescribe(region, value, self.space, np.arange(len(self.fixed)))
        self._conditions.append(DirichletCondition(self.fixed, self.lift))
        self.fixed, self.lift = first.fixed, first.lift

    def join(self, linkage: Linkage) -> None:
        """Add what joints state to every load case's constraints and loads."""
        self.linkage, conditions = linkage, []
        for case, loads in enumerate(self.loads):
            plain = self.dirichlet_of(case)
            if case == 0 or len(self._conditions) > 1 or linkage.differs_by_case:
                reduced = Reduction(linkage, case, plain.fixed, plain.lift)
                joints, both = reduced.multipoint, np.column_stack([plain.fixed, plain.lift])
                joints.nodes.put(np.column_stack([joints.fixed, reduced.lift]), both)
                both[len(loads) :] = 0
                fixed, lift = (
                    accumulate(self.space.dofmap.index_map, both.reshape(-1, 2 * self.mesh.dim))
                    .reshape(-1, 2)
                    .T
                )
                conditions.append(DirichletCondition(fixed > 0, lift.copy(), joints))
            self.loads[case] = loads.copy()
            joints.nodes.add_own(reduced.loads[joints.nodes.own], self.loads[case])
        self._conditions = conditions
        self.fixed, self.lift = conditions[0].fixed, conditions[0].lift

    def joined_cells(self) -> np.ndarray:
        """Flags on the own cells that touch a region which a joint needs whole. Collective."""
        joined = self.linkage.regions if self.linkage else []
        return regions.touched(self.mesh, [each.region for each in joined if each.is_kept])

    def enter(self, case: int) -> None:
        """Make the residual that of a load case."""
        if self.switches is not None:
            self.switches.value[:] = np.arange(len(self.switches.value)) == case

    def set_level(self, known: Sequence[float] | np.ndarray) -> None:
        """Take the middle of some values that a scalar state has, exactly so if they are all the same."""
        self.level = float(min(known) + max(known)) / 2 if len(known) else 0.0
        self.lift[~self.fixed & (self.lift != self.level)] = self.level

    def prescribe(self, region: Region, value: Any, space: Any, dofs: np.ndarray) -> None:
        """Hold a region at a value, in a subspace that has these degrees of freedom in the whole."""
        earlier, self.fixed = self.fixed, np.zeros_like(self.fixed)
        self._fix(region, value, space, dofs)
        nodes = self.fixed.reshape(-1, self.space.dofmap.bs).any(axis=1)
        cells = np.flatnonzero(nodes[self.space.dofmap.list[: self.mesh.num_own]].any(axis=1))
        driven = anywhere(self.mesh.comm, self.lift[self.fixed].any())
        if driven or not self.is_flow:  # a flow's walls are no way in or out
            self.attachments.append(Attachment(f"the fixed value on {describe(region)}", cells, driven))
        self.fixed = np.logical_or(self.fixed, earlier, out=earlier)
        self.warnings += regions.warnings(self.mesh, region, held=space.value_shape != ())

    @property
    def phases(self) -> tuple[str, str]:
        """What the densities 0 and 1 are called."""
        return ("solid", "fluid") if self.is_flow else ("void", "solid")

    def add_attachment(self, name: str, chosen: Selection, *, driven: bool = False) -> None:
        """Record an attachment that is no Dirichlet condition, such as a spring or an outlet."""
        self.attachments.append(Attachment(name, np.flatnonzero(self.mesh.touching(chosen)), driven))

    def require_joints_on_parts(self) -> None:
        """Raise unless the joints can be stated on a part, and in its deck, for all steps at once."""
        if self.linkage and self.linkage.unverifiable:
            raise InputError(self.linkage.unverifiable)
        first, *others = (each.multipoint for each in self.dirichlet_conditions)
        if not all(alike(first, each) for each in others):
            raise InputError(
                "The load cases differ in their pins, sliding supports or held reference nodes, which "
                "one deck of a part cannot state. Hold them alike in all, or leave the verification out."
            )

    def require_solid(self, caller: str) -> Solid:
        """The material, if this is elasticity."""
        if self.solid is None:
            raise InputError(
                f"{caller} needs Elasticity. For another physics, use integral(...) or peak(...)."
            )
        return self.solid

    def _fix(self, region: Region, value: Any, space: Any, dofs: np.ndarray) -> None:
        name = f"the fixed value on {describe(region)}"
        if isinstance(value, Mapping):
            letters = "" if spaces.is_mixed(space) else "xyz"[: space.num_sub_spaces]
            if space.num_sub_spaces == 0 or not value:
                raise InputError(f"T{name[1:]} has no such parts as {value!r}. Give the value itself.")
            for key, part_value in value.items():
                checks.choice("component", key, [*range(space.num_sub_spaces), *letters])
                index = letters.index(key) if isinstance(key, str) else int(key)
                if spaces.is_lagrange(space) and checks.is_number(part_value):
                    chosen = dofs[spaces.nodes_in(self.mesh, space, region) * space.dofmap.bs + index]
                    self.fixed[chosen], self.lift[chosen] = True, checks.number(name, part_value)
                else:
                    part, inner = spaces.subspace(space, index)
                    self._fix(region, part_value, part, dofs[inner])
        elif spaces.is_mixed(space):
            if not checks.is_number(value):
                raise InputError(f"On a mixed space, say which subspace {name} is for, as in {{0: value}}.")
            self._fix(region, dict.fromkeys(range(space.num_sub_spaces), value), space, dofs)
        else:
            size = space.dofmap.bs
            chosen = (spaces.nodes_in(self.mesh, space, region)[:, None] * size + np.arange(size)).ravel()
            function = dolfinx.fem.Function(space)
            values.interpolate(self.mesh, name, value, function)
            self.read_once(name, value)
            if anywhere(self.mesh.comm, not np.isfinite(function.x.array[chosen]).all()):
                raise InputError(f"Not all of {name} is finite. Check the function that gives it.")
            self.fixed[dofs[chosen]], self.lift[dofs[chosen]] = True, function.x.array[chosen]

    def read_once(self, name: str, value: Any) -> None:
        """Note a value that went into an array, where a later change of it cannot follow."""
        reading = values.Reading(value)
        if reading.can_change:
            self._readings.append((name, reading))

    def require_unchanged(self) -> None:
        """Raise if a value has changed since ``read_once``."""
        for name, reading in self._readings:
            if anywhere(self.mesh.comm, reading.changed()):
                raise InputError(f"T{name[1:]} has changed since the physics read it. Make the physics anew.")

    def form(
        self, name: str, function: Callable[..., Any], arguments: Mapping[str, Any], penalty: Any
    ) -> ufl.Form:
        """The form that a residual or an objective gives on this mesh."""
        return on_mesh(self.mesh, name, form_of(name, function, arguments, penalty))


def degree_of(mesh: Domain, given: Any) -> tuple[int, list[str]]:
    """The degree of the elements, and the warnings on a default or a mesh that belie the file."""
    warnings = []
    if given is None and mesh.order > 1:
        warnings.append(
            "The mesh was made for quadratic elements, but is solved with linear ones, which can be many "
            "times too stiff. Give degree=2, or degree=1 if that is meant."
        )
    if mesh.plane == "axisymmetric":
        warnings.append(
            "The file's elements are axisymmetric, but are solved as plane ones. Mesh the part in 3D."
        )
    return 1 if given is None else int(checks.choice("degree", given, (1, 2))), warnings


def takes_penalty(function: Callable[..., Any]) -> bool:
    """Whether a residual or objective declares ``penalty``."""
    return "penalty" in inspect.signature(function).parameters


def own_penalties(function: Callable[..., Any]) -> Penalties:
    """The penalties for a user's form, which need not be SIMP: any is allowed, and its own default holds."""
    declared: Any = getattr(inspect.signature(function).parameters.get("penalty"), "default", None)
    return Penalties(float(declared) if checks.is_number(declared) else SIMP.default, 0.0, SIMP.gentle)


def call_with(name: str, function: Callable[..., Any], arguments: Mapping[str, Any], penalty: Any) -> Any:
    """Call a user's function, with the penalty if it declares that."""
    extra = {"penalty": penalty} if takes_penalty(function) else {}
    try:
        inspect.signature(function).bind(*arguments.values(), **extra)
    except TypeError:
        raise InputError(f"The {name} must take ({', '.join(arguments)}), and may add penalty.") from None
    return function(*arguments.values(), **extra)


def form_of(name: str, function: Callable[..., Any], arguments: Mapping[str, Any], penalty: Any) -> ufl.Form:
    """Call a user's residual or objective, and check that a form of the right kind comes back."""
    form = call_with(name, function, arguments, penalty)
    if not isinstance(form, ufl.Form):
        raise InputError(f"The {name} must return a UFL form: multiply by a measure such as ufl.dx.")
    form = ufl.Form([term for term in form.integrals() if not isinstance(term.integrand(), ufl.classes.Zero)])
    if form.empty():
        raise InputError(f"The {name} is zero, whatever the state. Check its terms.")
    tests = (arguments["v"],) if "v" in arguments else ()
    if not all(_is_linear_in(tests, integral) for integral in form.integrals()):
        wanted = "the test function v, once, and no other" if tests else "no test or trial function"
        raise InputError(f"Every term of the {name} must hold {wanted}.")
    return form


def _is_linear_in(tests: tuple[Any, ...], integral: ufl.Integral) -> bool:
    if tuple(ufl.algorithms.extract_arguments(integral)) != tests:
        return False
    try:
        for expanded in ufl.algorithms.expand_derivatives(ufl.Form([integral])).integrals() if tests else ():
            check_integrand_arity(remove_complex_nodes(expanded.integrand()), tests)
    except ArityMismatch:
        return False
    return True


def _field_names(names: Sequence[str] | str | None, count: int) -> list[str]:
    if names is None:
        return ["state"] if count == 1 else [f"state_{index}" for index in range(count)]
    given = checks.items("names", [names] if isinstance(names, str) else names, count)
    if not all(isinstance(name, str) and name for name in given) or len({*given, "density"}) <= count:
        raise InputError(f"names must be different words, none of them 'density', not {names!r}.")
    return given
