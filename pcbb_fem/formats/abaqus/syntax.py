"""Abaqus's keyword lines may be abbreviated, continued and in any order. This writes each in one way."""

import re

from pcbb_fem.formats.abaqus.keywords import OF_ANALYSIS, OF_MESH

_PARAMETERS = {keyword.encode(): names.encode().split() for keyword, names in (OF_MESH | OF_ANALYSIS).items()}
_SHORTEST_KEYWORD = 3
_COMMENT = re.compile(rb"\n[ \t]*\*\*.*")
# The format has no end marker, so this comment serves as one.
_END_COMMENT = re.compile(rb"\n\*\*[ \t]*END\b.*\s*\Z", re.IGNORECASE)
# A keyword line, and the lines after a closing comma that may go on with it.
_STATEMENT = re.compile(rb"\n[ \t]*\*(.*(?:(?<=,)\n+[ \t]*[A-Za-z].*)*)")
_BLANKS_AFTER_COMMA = re.compile(rb",[ \t]+(?=\n)")
_FIELD = re.compile(rb'(?:"[^"]*"|[^,])+')


def tidy(text: bytes) -> bytes:
    """The text without comments, each keyword line whole and spelt out, with ``INPUT=`` at its end.

    Blank lines take the place of those that go.
    """
    closing = b"\n*ENDOFFILE" if _END_COMMENT.search(text[-200:]) else b""
    return _STATEMENT.sub(_rewritten, _BLANKS_AFTER_COMMA.sub(b",", _COMMENT.sub(b"\n", text))) + closing


def _rewritten(statement: re.Match[bytes]) -> bytes:
    first, *lines = statement[1].split(b"\n")
    word, _, rest = first.partition(b",")
    keyword = _squeezed(word)
    if len(keyword) >= _SHORTEST_KEYWORD:
        keyword = _completed(keyword, list(_PARAMETERS))
    known = _PARAMETERS.get(keyword, [])
    # CalculiX lets data follow a closing comma, so a line goes on only with what is a parameter.
    count = next(
        (i for i, line in enumerate(lines) if line and not _holds_parameters(line, known)), len(lines)
    )
    fields = []
    for field in _FIELD.findall(b"".join([rest, *lines[:count]])):
        name, equals, value = field.partition(b"=")
        if name.strip():
            fields.append(_completed(_squeezed(name), known) + equals + value.strip())
    fields.sort(key=lambda field: field.startswith(b"INPUT="))
    if keyword == b"INCLUDE":
        fields = fields[-1:]
    elif b" " in word.strip() and b"".join(word.upper().split()) == keyword:
        fields.insert(0, b"*=" + b" ".join(word.upper().split()))  # how messages spell it
    return b"\n".join([b"\n*" + b",".join([keyword, *fields]), *[b""] * count, *lines[count:]])


def _holds_parameters(line: bytes, known: list[bytes]) -> bool:
    word = _squeezed(line.partition(b",")[0])
    flags = (b"GENERATE", b"INTERNAL", b"UNSORTED", b"CROP", b"NLGEOM", b"PERTURBATION")
    return b"=" in line or (len(word) >= _SHORTEST_KEYWORD and _completed(word, known) in flags)


def _completed(start: bytes, names: list[bytes]) -> bytes:
    matches = [name for name in names if name.startswith(start)]
    return matches[0] if len(matches) == 1 else start


def _squeezed(word: bytes) -> bytes:
    return b"".join(word.upper().split())
