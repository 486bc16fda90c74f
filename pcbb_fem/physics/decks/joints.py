"""A deck's couplings, equations, springs, masses and ties, on its own mesh or on a part of it."""

from dataclasses import dataclass

import basix
import numpy as np
from scipy.sparse import coo_array, csr_array, vstack

from pcbb_fem.formats.job import Functions, Joints, Rigid, Tie
from pcbb_fem.mesh import regions, spaces
from pcbb_fem.mesh.facets import Facets
from pcbb_fem.mesh.regions import Listed
from pcbb_fem.physics.decks.fields import listed_nodes
from pcbb_fem.physics.decks.loads import NINTH_NODE, nodal_loads
from pcbb_fem.physics.joints.kinds import Joint, bond, facets_of
from pcbb_fem.physics.joints.linkage import JoinedRegion, Linkage, Statement
from pcbb_fem.physics.loads import Site


@dataclass
class DeckJoints(Joint):
    """All the joints of a deck. ``own_order`` tells whether its elements have the degree that is solved."""

    joints: Joints
    own_order: bool

    def __str__(self) -> str:
        kinds = [*self.joints.equations, *self.joints.springs, *self.joints.masses]
        sources = [each.source for each in self.joints.rigid] + [each.source for each in self.joints.ties]
        sources += [source for each in kinds if each.case is None for source in each.sources]
        return _named(sources)

    def state(self, linkage: Linkage) -> None:
        joints, dim = self.joints, linkage.mesh.dim
        references = np.zeros((len(joints.nodes), 3 * dim - 3), dtype=np.int64)
        references[joints.is_reference] = linkage.new_references(int(joints.is_reference.sum()))
        linkage.references |= {name: references[row, :dim] for name, row in joints.names.items()}
        motions = self._motions(linkage, references)
        for given, stated in (
            (joints.equations, linkage.equations),
            (joints.springs, linkage.springs),
            (joints.masses, linkage.masses),
            (joints.loads, linkage.loads),
        ):
            stated += [self._statement(linkage, each, motions) for each in given if each.sources]
        for rigid in joints.rigid:
            self._rigid(linkage, rigid, references[rigid.reference])
        for tie in joints.ties:
            self._tie(linkage, tie)
        if len(joints.equated):
            self._fill_faces(linkage)

    def _motions(self, linkage: Linkage, references: np.ndarray) -> csr_array:
        """The six components of each of the joints' nodes, as rows over the unknowns."""
        joints, dim = self.joints, linkage.mesh.dim
        solid = np.flatnonzero(joints.nodes[:, 0] >= 0)
        ends = self._ends(linkage, joints.nodes[solid])
        on_solid = linkage.rows(linkage.unknowns(ends).swapaxes(1, 2).reshape(-1, 2), 0.5)
        own = np.repeat(joints.is_reference[solid], dim)
        if own.any():
            linked = linkage.rows(references[solid, :dim].reshape(-1, 1)[own], 1) - on_solid[own]
            linkage.equations.append(Statement("A reference node on the solid", linked))
        if len(solid):
            vertices = Listed("the deck's joined nodes", 0, np.unique(joints.nodes[solid])[:, None])
            linkage.regions.append(
                JoinedRegion("joint", vertices, np.zeros(dim, dtype=bool), is_pointwise=True)
            )
        components = 6 * np.arange(len(joints.nodes))[:, None] + ([0, 1, 5] if dim == 2 else range(6))
        targets = np.append(components[solid, :dim].ravel()[~own], components[joints.is_reference])
        rows = vstack([on_solid[~own], linkage.rows(references[joints.is_reference].reshape(-1, 1), 1)])
        placing = coo_array(
            (np.ones(len(targets)), (targets, np.arange(len(targets)))), (6 * len(components), len(targets))
        )
        return csr_array(placing @ rows)

    def _ends(self, linkage: Linkage, pairs: np.ndarray) -> np.ndarray:
        """For each of some of the deck's nodes, two of ours whose mean it is: itself, or its ends."""
        mesh, layout = linkage.mesh, linkage.space.dofmap.index_map
        pairs = np.sort(mesh.origin.twins[pairs], axis=1) if mesh.origin else pairs
        wanted, which = np.unique(
            np.vstack([pairs, pairs[:, [0, 0]], pairs[:, [1, 1]]]), axis=0, return_inverse=True
        )
        numbers = np.zeros(len(wanted), dtype=np.int64)
        if len(pairs):
            rows = spaces.rows_of_nodes(mesh, linkage.space, wanted)[: layout.size_local]
            numbers[rows[rows >= 0]] = 1 + layout.local_range[0] + np.flatnonzero(rows >= 0)
        itself, *ends = (mesh.comm.allreduce(numbers) - 1)[which.reshape(3, -1)]
        return np.transpose(np.where(itself >= 0, itself, ends))

    def _statement(self, linkage: Linkage, given: Functions, motions: csr_array) -> Statement:
        stated = coo_array(
            (given.coefficients, tuple(given.places.T)), (len(given.sources), motions.shape[0])
        )
        rows, works, dim = csr_array(stated @ motions), [], linkage.mesh.dim
        for forces in given.spread:
            loads = nodal_loads(forces, f"coupled by {given.sources[0]}", dim, self.own_order)
            sites = {region: Site(linkage.mesh, linkage.space, linkage.thickness, region) for region in loads}
            works.append(
                linkage.work_of(np.sum([load.nodal(sites[region]) for region, load in loads.items()], axis=0))
            )
        if works:
            name, rows = given.sources[0].partition(" on ")[0], rows + vstack(works)
            linkage.regions += [
                JoinedRegion(name, each, np.zeros(dim, dtype=bool), is_pointwise=True) for each in loads
            ]
        return Statement(given.sources, rows, given.values, given.case)

    def _rigid(self, linkage: Linkage, rigid: Rigid, reference: np.ndarray) -> None:
        dim, name = linkage.mesh.dim, f"the nodes of {rigid.source}"
        region = listed_nodes(name, rigid.nodes, exact=rigid.exact and self.own_order)
        nodes, points = linkage.nodes_in(region)
        directions = rigid.frame.at(points)[:, rigid.axes, :dim]
        rows = linkage.rigid_rows(nodes, points - self.joints.points[rigid.reference], reference, directions)
        linkage.equations.append(Statement(rigid.source, rows))
        linkage.regions.append(
            JoinedRegion(rigid.source.partition(" on ")[0], region, np.ones(dim, dtype=bool))
        )

    def _tie(self, linkage: Linkage, tie: Tie) -> None:
        mesh, name = linkage.mesh, f"surface of {tie.source}"
        dependent = listed_nodes(f"the first {name}", tie.nodes, exact=False)
        other = Listed(f"the second {name}", mesh.dim - 1, tie.other)
        (spanned,) = regions.closure(mesh, Listed(name, mesh.dim - 1, tie.facets))
        facets = Facets(mesh, linkage.space, spanned)
        bond(linkage, tie.source, (dependent, other), facets, facets_of(linkage, other), tie.gap)

    def _fill_faces(self, linkage: Linkage) -> None:
        """On faces that equations cover, let the nodes that the deck lacks follow as its own elements do."""
        mesh, joints = linkage.mesh, self.joints
        linkage.unverifiable = (
            "The deck's equations join the nodes of whole faces, and say nothing of the other nodes "
            "that a part has there. State them as a coupling or a tie, or leave the verification out."
        )
        facets = facets_of(linkage, Listed("the faces with equations", mesh.dim - 1, joints.equated))
        nodes, corners = facets.own_nodes, joints.equated.shape[1]
        if joints.is_serendipity:
            rows = linkage.rows(nodes, NINTH_NODE) if nodes.shape[1] == len(NINTH_NODE) else None
        elif nodes.shape[1] > corners:
            linear = basix.create_element(basix.ElementFamily.P, basix.CellType[mesh.cell_type], 1)
            weights = linear.tabulate(0, linkage.space.element.basix_element.points)[0, :, :, 0]
            added, first = np.unique(nodes[:, corners:], return_index=True)
            vertices = facets.nodes[first // (nodes.shape[1] - corners), : linear.dim]
            shares = weights[facets.slots[:, corners:].ravel()[first]]
            rows = linkage.rows(added[:, None], 1) - linkage.rows(vertices, shares)
        else:
            rows = None
        if rows is not None:
            linkage.equations.append(Statement("A face with equations", linkage.for_each_axis(rows)))


def _named(sources: list[str], most: int = 6) -> str:
    sources = list(dict.fromkeys(sources))
    return "; ".join(sources[:most]) + f"; and {len(sources) - most} more" * (len(sources) > most)
