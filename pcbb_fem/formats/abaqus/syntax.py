"""Abaqus's keyword lines may be abbreviated, continued and in any order. This writes each in one way."""

import re

# The keywords that shape the mesh, with all of their parameters.
_PARAMETERS = {
    keyword: names.split()
    for keyword, names in {
        b"NODE": b"NSET INPUT SYSTEM",
        b"ELEMENT": b"TYPE ELSET INPUT FILE OFFSET SOLIDELEMENTNUMBERING",
        b"NSET": b"NSET ELSET GENERATE INSTANCE INTERNAL UNSORTED",
        b"ELSET": b"ELSET GENERATE INSTANCE INTERNAL UNSORTED",
        b"SURFACE": b"NAME TYPE INTERNAL COMBINE CROP TRIM PROPERTY DEFINITION FILLETRADIUS REGIONTYPE",
        b"PART": b"NAME",
        b"ASSEMBLY": b"NAME",
        b"INSTANCE": b"NAME PART INSTANCE LIBRARY",
        b"INCLUDE": b"INPUT PASSWORD",
        **dict.fromkeys(b"ENDPART ENDASSEMBLY ENDINSTANCE NGEN NFILL NCOPY NMAP ELGEN ELCOPY".split(), b""),
        b"SYSTEM": b"",
    }.items()
}
_SHORTEST_KEYWORD = 3
_COMMENT = re.compile(rb"\n[ \t]*\*\*.*")
# The format has no end marker, so this comment serves as one.
_END_COMMENT = re.compile(rb"\n\*\*[ \t]*END\b.*\s*\Z", re.IGNORECASE)
# A keyword line, and the lines after a closing comma that may go on with it.
_STATEMENT = re.compile(rb"\n[ \t]*\*(.*(?:(?<=,)\n[ \t]*[A-Za-z].*)*)")
_BLANKS_AFTER_COMMA = re.compile(rb",[ \t]+(?=\n)")
_FIELD = re.compile(rb'(?:"[^"]*"|[^,])+')


def tidy(text: bytes) -> bytes:
    """The text without comments, each keyword line whole and spelt out, with ``INPUT=`` at its end."""
    closing = b"\n*ENDOFFILE" if _END_COMMENT.search(text[-200:]) else b""
    return _STATEMENT.sub(_rewritten, _BLANKS_AFTER_COMMA.sub(b",", _COMMENT.sub(b"", text))) + closing


def _rewritten(statement: re.Match[bytes]) -> bytes:
    first, *lines = statement[1].split(b"\n")
    word, _, rest = first.partition(b",")
    keyword = _squeezed(word)
    if len(keyword) >= _SHORTEST_KEYWORD:
        keyword = _completed(keyword, list(_PARAMETERS))
    known = _PARAMETERS.get(keyword, [])
    # CalculiX lets data follow a closing comma, so a line goes on only with what is a parameter.
    count = next((i for i, line in enumerate(lines) if not _holds_parameters(line, known)), len(lines))
    fields = []
    for field in _FIELD.findall(b"".join([rest, *lines[:count]])):
        name, equals, value = field.partition(b"=")
        if name.strip():
            fields.append(_completed(_squeezed(name), known) + equals + value.strip())
    fields.sort(key=lambda field: field.startswith(b"INPUT="))
    if keyword == b"INCLUDE":
        fields = fields[-1:]
    return b"\n".join([b"\n*" + b",".join([keyword, *fields]), *lines[count:]])


def _holds_parameters(line: bytes, known: list[bytes]) -> bool:
    word = _squeezed(line.partition(b",")[0])
    flags = (b"GENERATE", b"INTERNAL", b"UNSORTED", b"CROP")
    return b"=" in line or (len(word) >= _SHORTEST_KEYWORD and _completed(word, known) in flags)


def _completed(start: bytes, names: list[bytes]) -> bytes:
    matches = [name for name in names if name.startswith(start)]
    return matches[0] if len(matches) == 1 else start


def _squeezed(word: bytes) -> bytes:
    return b"".join(word.upper().split())
