"""The colours and the type of the pictures. Pictures are drawn as indices into one palette."""

from functools import cache

import numpy as np
from PIL import ImageFont

PAPER, INK, OUTLINE = 0, 1, 2
_PLAIN = [(255, 255, 255), (40, 44, 52), (96, 102, 114)]
_STEPS = 64
_RAMPS = {
    "density": [(242, 245, 249), (120, 156, 200), (16, 42, 86)],
    "body": [(22, 46, 86), (78, 126, 186), (190, 215, 242)],
    "section": [(120, 60, 14), (226, 140, 52), (252, 214, 160)],
}

COLOURS = np.concatenate(
    [
        _PLAIN,
        *(
            np.column_stack(
                [np.interp(np.linspace(0, 2, _STEPS), range(3), channel) for channel in zip(*ramp)]
            )
            for ramp in _RAMPS.values()
        ),
    ]
).astype(np.uint8)


def shade(ramp: str, values: np.ndarray) -> np.ndarray:
    """The palette indices of values in [0, 1] on the ``"density"``, ``"body"`` or ``"section"`` ramp."""
    first = len(_PLAIN) + _STEPS * list(_RAMPS).index(ramp)
    return (first + np.rint(np.clip(values, 0, 1) * (_STEPS - 1))).astype(np.uint8)


def rgb(index: int) -> tuple[int, ...]:
    """The colour at a palette index."""
    return tuple(COLOURS[index].tolist())


@cache
def font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """Pillow's built-in type, so that no font need be installed."""
    return ImageFont.load_default(size)
