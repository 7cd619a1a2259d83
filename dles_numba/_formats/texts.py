"""Text and XML in files. Writers use any encoding, so a text is never decoded for good.

A byte that is no UTF-8 becomes a lone surrogate, and then that byte again. XML is parsed only to
read it; it is changed as text, so all that we do not touch keeps its bytes.
"""

import re
from xml.etree import ElementTree

from .._errors import RefusedValueError

_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_CONTROL_REFERENCE = re.compile(
    r"&#(?:0*(?:[0-8]|1[124-9]|2\d|3[01])|x0*(?:[0-8bcef]|1[\da-f]));", re.I
)


def as_text(data: bytes) -> str:
    return data.decode(errors="surrogateescape")


def as_bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def readable(text: str) -> str:
    """Make a text printable. Bytes that are no UTF-8 are read as Latin-1, as most are."""
    return re.sub("[\udc80-\udcff]", lambda found: chr(ord(found[0]) - 0xDC00), text)


def fits_xml(text: str) -> bool:
    """Tell whether an XML attribute can hold the text. A tab or a newline would become a space."""
    return not (_NOT_IN_XML.search(text) or re.search("[\t\n\r]", text))


def parse_xml(text: str, name: str) -> ElementTree.Element:
    """Parse XML as its writers do: it may be empty, or hold control characters or Latin-1."""
    text = _NOT_IN_XML.sub("?", _CONTROL_REFERENCE.sub("?", readable(text.rstrip("\0"))))
    try:
        return ElementTree.fromstring(text.lstrip("\ufeff").strip() or "<empty/>")
    except ElementTree.ParseError as error:
        line = error.position[0]
        raise RefusedValueError(f"its {name} is damaged: line {line} is no valid XML") from None


def without_elements(xml: str, tag: str, attribute: str = "") -> str:
    """Remove the elements whose tag and one attribute match these patterns. They must not nest."""
    start = rf"<({tag})(?=[\s/>])" + (rf"(?=[^>]*\s{attribute})" if attribute else "")
    return re.sub(rf"(?s)[ \t]*{start}[^>]*?(?:/>|>.*?</\1\s*>)(?:[ \t]*\r?\n)?", "", xml)
