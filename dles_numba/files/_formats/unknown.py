"""The one rule for what we do not know.

A reader lists each box, chunk, tag or sidecar that it neither honors nor copies, unless it knows
the part to be harmless. One notice names them all. So a new vendor's data is never lost in silence.
"""

from collections.abc import Container, Iterable

from .document import Document

_MEANINGS = {
    "box asoc": "GML, with its position",
    "box clap": "a crop",
    "box pasp": "the shape of its pixels",
    "box brob": "compressed EXIF or XMP",
    "box xml": "XML metadata",
    "item tmap": "a gain map for HDR",
    "item Exif": "EXIF data",
    "item mime": "XMP metadata",
    "segment MPF": "further images, such as a gain map for HDR",
    "sidecar .tab": "MapInfo's position",
    "sidecar .aux": "overviews, or a position",
    "sidecar .rrd": "overviews",
}
"""These only make the notice clearer."""


def list_unknown(
    document: Document, kind: str, names: Iterable[bytes], known: Container[bytes]
) -> None:
    document.unknown += [
        f"{kind} {name.decode('latin-1').strip()}" for name in names if name not in known
    ]


def note_unknown(document: Document) -> None:
    parts = [
        f"{part} ({_MEANINGS[part]})" if part in _MEANINGS else part
        for part in dict.fromkeys(document.unknown)
    ]
    if parts:
        document.notices.append(f"its {', '.join(parts)} cannot be kept or used")
