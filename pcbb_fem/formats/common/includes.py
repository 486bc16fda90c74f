"""Text decks that include other files."""

import re
from collections.abc import Callable
from pathlib import Path

from pcbb_fem.errors import InputError
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.common.text import decode_name, load, plain_lines

_MAX_DEPTH = 20
# Even an empty file is charged, so that includes of includes cannot multiply without limit.
_LEAST_BYTES = 2**16


def load_deck(
    path: Path, budget: Budget, include: re.Pattern[bytes], tidy: Callable[[bytes], bytes] = bytes
) -> bytes:
    """A deck's text, starting with a line end, with each included file in its place.

    Args:
        path: The main file.
        budget: Charged for every file.
        include: Matches from the line end before an include. Its group ``name`` is the file, and
            its group ``keep``, if it has one, is text that stays.
        tidy: Rewrites each file's text before its includes are looked for.
    """

    def expand(file: Path, depth: int) -> bytes:
        if depth > _MAX_DEPTH:
            raise InputError(f"{file.name} includes itself, directly or through others. Remove that include.")

        def included(match: re.Match[bytes]) -> bytes:
            name = decode_name(match["name"].replace(b"\n", b""), []).strip("\"'").replace("\\", "/")
            budget.spend(_LEAST_BYTES)
            # Solvers differ on whether a nested include starts from its parent or from the main file.
            folder = file.parent if (file.parent / name).exists() else path.parent
            return (match.groupdict().get("keep") or b"") + expand(folder / name, depth + 1)

        return include.sub(included, tidy(b"\n" + plain_lines(load(file, budget))))

    return expand(path, 0)
