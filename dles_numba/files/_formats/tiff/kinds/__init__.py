"""The kinds of TIFF. Each is a module with the interface `Kind`; nothing else knows a vendor."""

from typing import Any, Protocol

from ...document import Document, Opening
from ..pages import Opened, Reading
from . import electron, geotiff, imagej, microscope, ome, plain, refused, slide


class Kind(Protocol):
    NAME: str
    READING: Reading

    def matches(self, first: Any, opening: Opening) -> bool:
        """Tell from tifffile's first page whether a file is of this kind."""

    def arrange(self, document: Document, opened: list[Opened], opening: Opening) -> None:
        """Decide each page's role and form, and list the stacks. All begin as images."""


_KINDS: tuple[Kind, ...] = (ome, imagej, slide, electron, microscope, geotiff, plain)


def kind_of(tiff: Any, opening: Opening) -> Kind:
    refused.check(tiff, opening.path)
    return next(kind for kind in _KINDS if kind.matches(tiff.pages.first, opening))
