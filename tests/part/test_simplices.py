"""Whether a surface passes through itself."""

import numpy as np
import pytest

from pcbb_fem.part.simplices import crosses_itself, skin


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("shift", "crosses"), [(0.9, True), (1.01, False), (0.1, False)])
def test_a_small_simplex_crosses_a_large_one_only_at_its_face(dim, shift, crosses):
    large = np.vstack([np.zeros(dim), np.eye(dim)])
    points = np.vstack([large, 0.2 * large + shift / dim])
    facets, _ = skin(np.arange(len(points)).reshape(2, -1))
    assert crosses_itself(points, facets) == crosses
