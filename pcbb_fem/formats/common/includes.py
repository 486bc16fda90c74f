"""Text decks that include other files."""

import re
from bisect import bisect_left
from collections.abc import Callable
from pathlib import Path

from pcbb_fem.errors import InputError
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.common.text import decode_name, load, plain_lines

_MAX_DEPTH = 20
# Even an empty file counts towards the size limit, so that includes of includes cannot multiply for ever.
_LEAST_BYTES = 2**16


class DeckText:
    """A deck with each included file in its place.

    Args:
        path: The main file.
        budget: The size limit, towards which every file counts.
        include: Matches from the line end before an include. Its group ``name`` is the file, and
            its group ``keep``, if it has one, is text that stays.
        tidy: Rewrites each file's text before its includes are looked for. It keeps the number of lines.

    Attributes:
        text: The whole deck. It starts with a line end, so that line n follows the n-th.
    """

    def __init__(
        self, path: Path, budget: Budget, include: re.Pattern[bytes], tidy: Callable[[bytes], bytes] = bytes
    ) -> None:
        self._path = path
        self._budget = budget
        self._include = include
        self._tidy = tidy
        self._starts = [0]
        self._origins = list[tuple[Path, int]]()
        self._chunks = list[bytes]()
        self._expand(path, 0)
        self.text = b"".join(self._chunks)
        self._chunks.clear()

    def place(self, line: int) -> str:
        """Where a line of the text stands in its own file, as a phrase."""
        index = max(bisect_left(self._starts, line) - 1, 0)
        file, before = self._origins[min(index, len(self._origins) - 1)]
        return f"line {before + line - self._starts[index]}" + f" of {file.name}" * (file != self._path)

    def _expand(self, file: Path, depth: int) -> None:
        if depth > _MAX_DEPTH:
            raise InputError(f"{file.name} includes itself, directly or through others. Remove that include.")
        text = self._tidy(b"\n" + plain_lines(load(file, self._budget)))
        done = 0
        lines = 0
        for match in self._include.finditer(text):
            self._add(text[done : match.start()] + (match.groupdict().get("keep") or b""), file, lines)
            done, lines = match.end(), lines + text.count(b"\n", done, match.end())
            name = decode_name(match["name"].replace(b"\n", b""), []).strip("\"'").replace("\\", "/")
            self._budget.spend(_LEAST_BYTES)
            # Solvers differ on whether a nested include starts from its parent or from the main file.
            folder = file.parent if (file.parent / name).exists() else self._path.parent
            self._expand(folder / name, depth + 1)
        self._add(text[done:], file, lines)

    def _add(self, chunk: bytes, file: Path, lines_before: int) -> None:
        self._chunks.append(chunk)
        self._origins.append((file, lines_before))
        self._starts.append(self._starts[-1] + chunk.count(b"\n"))
