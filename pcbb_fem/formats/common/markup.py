"""XML from bytes, whatever encoding they declare."""

import re
from xml.etree import ElementTree

from pcbb_fem.formats.common.text import truncated

_DECLARATION = re.compile(rb"\s*(?:<\?xml[^>]*\?>)?")


def parse_xml(data: bytes) -> ElementTree.Element:
    """The root element. An editor may change a file's encoding and leave its declaration as it was."""
    data = _DECLARATION.sub(b"", data, count=1).removesuffix(b"\x1a")
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise truncated(f"its XML is broken ({error})") from None
