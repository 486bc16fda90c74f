"""Checks the measures of a user's form, and brings them under one list of domains."""

import dolfinx
import numpy as np
import ufl

from pcbb_fem.errors import InputError
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.runtime.parallel import anywhere

_KINDS = {"cell": "dx", "exterior_facet": "ds", "interior_facet": "dS"}


def on_mesh(mesh: Domain, name: str, form: ufl.Form) -> ufl.Form:
    """A user's form, checked, with its own tags merged into the mesh's integration domains. Collective."""
    domains = {*form.ufl_domains(), *(c.ufl_function_space().ufl_domain() for c in form.coefficients())}
    if domains != {mesh.dolfinx.ufl_domain()}:
        raise InputError(
            f"The {name} holds a measure or a function of another mesh. Make them all from the mesh "
            "that the physics has, after any refinement."
        )
    if (
        form.integrals_by_type("interior_facet")
        and mesh.comm.size > 1
        and not anywhere(mesh.comm, mesh.index_map(mesh.dim).num_ghosts)
    ):
        raise InputError(
            f"The {name} integrates over interior facets, which needs ghost cells on several ranks. "
            "Make the mesh with GhostMode.shared_facet."
        )
    return ufl.Form([_retagged(mesh, name, integral) for integral in form.integrals()])


def _retagged(mesh: Domain, name: str, integral: ufl.Integral) -> ufl.Integral:
    kind = _KINDS.get(integral.integral_type(), "Measure")
    tags, number = integral.subdomain_data(), integral.subdomain_id()
    if number != "everywhere" and tags is None:
        raise InputError(
            f"In the {name}, {kind}({number}) has no tags to look the number up in. "
            "Use mesh.dx(region) or mesh.ds(region)."
        )
    if kind not in mesh.domains or tags is None or tags is mesh.domains[kind]:
        return integral
    if number == "everywhere":
        return integral.reconstruct(subdomain_data=mesh.domains[kind])
    found = dolfinx.fem.forms.get_integration_domains(
        dolfinx.fem.IntegralType[integral.integral_type()], tags, [number]
    )
    members = dict(found).get(number, ())
    if not anywhere(mesh.comm, len(members)):
        raise InputError(f"In the {name}, {kind}({number}) is empty: its tags give that number to nothing.")
    measure = mesh.measure(kind, np.asarray(members))
    return integral.reconstruct(subdomain_id=measure.subdomain_id(), subdomain_data=measure.subdomain_data())
