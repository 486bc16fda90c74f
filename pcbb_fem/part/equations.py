"""Linear constraints as CalculiX wants them: each sets one unknown, which no other sets."""

import numpy as np
from scipy.sparse import csr_array

_NEGLIGIBLE = 1e-7  # of an equation's largest coefficient
_LEAST_PIVOT = 0.3  # of the largest that could be one

type Equation = dict[int, float]


def eliminated(rows: csr_array, kinds: np.ndarray) -> list[Equation]:
    """Equations that mean the same, by Gaussian elimination. The first term of each is its dependent one.

    That is of the lowest of the unknowns' ``kinds`` that it has. Equations that follow from others go.
    """
    solved: dict[int, Equation] = {}
    uses = np.bincount(rows.indices, minlength=rows.shape[1])
    for number in np.argsort(np.diff(rows.indptr), kind="stable").tolist():
        span = slice(*rows.indptr[number : number + 2])
        row = dict(
            zip(rows.indices[span].tolist(), (rows.data[span] / np.abs(rows.data[span]).max()).tolist())
        )
        while (known := next((unknown for unknown in row if unknown in solved), None)) is not None:
            factor = row[known]
            for unknown, coefficient in solved[known].items():
                row[unknown] = row.get(unknown, 0.0) - factor * coefficient
            del row[known]
        sizes = {unknown: abs(value) for unknown, value in row.items() if abs(value) > _NEGLIGIBLE}
        kind = min((kinds[unknown] for unknown in sizes), default=kinds.max())
        if sizes and kind < kinds.max():
            sizes = {unknown: size for unknown, size in sizes.items() if kinds[unknown] == kind}
            pivot = min(
                (u for u in sizes if sizes[u] >= _LEAST_PIVOT * max(sizes.values())), key=uses.__getitem__
            )
            solved[pivot] = {pivot: 1.0} | {
                u: v / row[pivot] for u, v in row.items() if abs(v) > _NEGLIGIBLE**2
            }
    return list(solved.values())
