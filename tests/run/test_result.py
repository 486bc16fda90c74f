"""How a result shows itself."""

import base64
import io
import pickle
import re

import matplotlib
import pytest
from parts import WORLD, block, cantilever
from PIL import Image

matplotlib.use("agg")


@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
def test_a_result_prints_plots_and_shows_itself(cell):
    result = cantilever(block(cell, (8, 4, 2))).optimize(max_iter=3, progress=False)
    result.warnings.append("The region '<b>' is odd.")
    assert len(str(result).splitlines()) == 3 and f"{result.fun:.6g}" in str(result)
    figure, page = result.plot(), result._repr_html_()
    assert (figure is not None) == (WORLD.rank == 0)
    assert "&lt;b&gt;" in page and "<b>" not in page
    if WORLD.size == 1:
        picture = base64.b64decode(re.search("base64,([^']*)", page)[1])
        assert Image.open(io.BytesIO(picture)).size == (1200, 480)
    assert pickle.loads(pickle.dumps(result)).fun == result.fun
