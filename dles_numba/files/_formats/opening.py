"""Opening a file of any format."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import tifffile

from ..._errors import RefusedValueError
from .document import Document
from .plain_reading import open_plain
from .sniffing import sniff
from .tiff.reading import open_tiff

NOT_AN_IMAGE = "it is not a TIFF, PNG, JPEG, WebP or BMP image"


@contextlib.contextmanager
def open_document(path: Path, max_memory: int) -> Iterator[Document]:
    found = sniff(path)
    if found is None:
        raise RefusedValueError(NOT_AN_IMAGE)
    if found.name != "TIFF":
        yield open_plain(path, found.name, max_memory)
        return
    # Each file of a multi-file OME set is an input of its own.
    with tifffile.TiffFile(path, _multifile=False) as tiff:
        yield open_tiff(tiff, max_memory)
