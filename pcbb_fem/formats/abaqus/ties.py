"""Ties between surfaces whose nodes coincide, which make those nodes one."""

import numpy as np

from pcbb_fem.formats.abaqus.cards import Card
from pcbb_fem.formats.abaqus.sets import Sets
from pcbb_fem.formats.common.arrays import Numbering
from pcbb_fem.formats.common.raw import RawMesh

_SAME = 1e-6  # of the model's size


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
            first, second = (numbering.rows(sets.surface_nodes(name)) for name in (names * 2)[:2])
            first, second = sorted((first[first >= 0], second[second >= 0]), key=len)
            gaps, nearest = KDTree(raw.points[second]).query(raw.points[first])
            if (
                len(first)
                and gaps.max() <= reach
                and not {"CYCLICSYMMETRY", "MULTISTAGE"} & card.options.keys()
            ):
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
