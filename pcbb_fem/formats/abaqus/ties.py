"""Ties between surfaces. Where their meshes coincide, the tied nodes become one."""

import numpy as np

from pcbb_fem.formats.abaqus.cards import Card, number
from pcbb_fem.formats.abaqus.sets import Sets
from pcbb_fem.formats.common.arrays import Numbering
from pcbb_fem.formats.common.raw import RawMesh
from pcbb_fem.formats.statics.stated import Surface, TiedPair, refusal

_SAME = 1e-6  # of the model's size
_CYCLIC = {"CYCLICSYMMETRY", "MULTISTAGE"}


def join_tied(raw: RawMesh, sets: Sets, ties: list[Card]) -> list[Card]:
    """Give the nodes that are tied one label. Returns the ties that cannot be met that way."""
    from scipy.sparse import coo_array, csgraph
    from scipy.spatial import KDTree

    assert raw.labels is not None
    numbering, reach = Numbering(raw.labels, "node"), _SAME * np.ptp(raw.points, axis=0).max()
    unmet, links = [], [np.zeros((2, 0), dtype=np.int64)]
    for card in ties:
        found = []
        for names in card.lines():
            names = sorted((names * 2)[:2], key=lambda name: len(sets.surface_nodes(name)))
            first, second = (numbering.rows(sets.surface_nodes(name)) for name in names)
            first, second = first[first >= 0], second[second >= 0]
            gaps, nearest = KDTree(raw.points[second]).query(raw.points[first])
            if not len(first) or gaps.max() > reach or _CYCLIC & card.options.keys():
                continue
            twins = dict(zip(raw.labels[first].tolist(), raw.labels[second[nearest]].tolist()))
            faces, others = (sets.surface_faces(name) for name in names)
            if faces and others:
                is_alike = {frozenset(map(twins.get, face)) for face in faces} <= set(map(frozenset, others))
            else:
                is_alike = len(first) == len(second)
            if is_alike:
                found.append(np.array([first, second[nearest]]))
        if found and len(found) == len(card.lines()):
            links += found
        else:
            unmet.append(card)
    pairs, count = np.hstack(links), len(raw.labels)
    if pairs.size:
        groups = csgraph.connected_components(coo_array((np.ones(pairs.shape[1]), pairs), (count, count)))[1]
        raw.stand_ins = np.unique(groups, return_index=True)[1][groups]
        raw.notes.append(f"joined {count - groups.max() - 1} tied nodes to those that they coincide with")
    return unmet


def tied_pairs(card: Card, sets: Sets) -> list[TiedPair]:
    """The pairs of surfaces that a tie bonds: on each line the dependent one, then the other."""
    if _CYCLIC & card.options.keys():
        raise refusal(card.source, "is for cyclic symmetry, which is not supported")
    gap = number(card.options.get("POSITIONTOLERANCE", ""))
    return [
        TiedPair(
            card.source,
            Surface(sets.surface_nodes(dependent), sets.surface_faces(dependent)),
            Surface(sets.surface_nodes(other), sets.surface_faces(other)),
            gap if gap > 1e-10 else None,
        )
        for dependent, other in card.lines()
    ]
