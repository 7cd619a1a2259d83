"""The files that belong to an image by their names."""

import contextlib
import glob
import os
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from .file_types import IMAGE_SUFFIXES, has_image_suffix

OVERVIEWS, MASK_FILE, AUXILIARY = ".ovr", ".msk", ".aux.xml"
BOUND_TO_PIXELS = (OVERVIEWS, MASK_FILE, MASK_FILE + OVERVIEWS, AUXILIARY)
"""The sidecars whose suffix is added to the image's whole name, not to its stem."""

_BY_STEM = (".wld", ".prj", ".rpb", ".imd", "_rpc.txt")
COMPANION, NDTIFF_INDEX = ".companion.ome", "NDTiff.index"


def _world_suffixes(suffix: str) -> tuple[str, str]:
    return f"{suffix[:2]}{suffix[-1]}w", f"{suffix}w"


# Notes, checksums, other images, and their world files.
_HARMLESS = {"", ".txt", ".md", ".csv", ".log", ".pdf", ".py", ".sh", ".md5", ".sha256", ".zip"}
_HARMLESS |= {".bak", ".zarr", *IMAGE_SUFFIXES}
_HARMLESS |= {world for each in IMAGE_SUFFIXES for world in _world_suffixes(each)}


class Sidecars(NamedTuple):
    known: tuple[tuple[str, Path], ...] = ()  # the kind and the path of each
    unknown: tuple[str, ...] = ()  # the suffixes of other files that are named after the image

    def absolute(self) -> "Sidecars":
        return self._replace(known=tuple((kind, path.absolute()) for kind, path in self.known))


def _names(image: Path) -> dict[str, tuple[str, str]]:
    """Return how each kind's name begins and ends."""
    name, stem, suffix = image.name, image.stem, image.suffix.lower()
    names = {added: (name, added) for added in BOUND_TO_PIXELS}
    names |= {ending: (stem, ending) for ending in _BY_STEM}
    if len(suffix) > 2:
        short, long = _world_suffixes(suffix)
        names |= {"world": (stem, short), "long world": (stem, long)}
    return names


def sidecar_path(image: Path, kind: str) -> Path:
    return image.with_name("".join(_names(image)[kind]))


def sidecars_of(image: Path, exists: Callable[[str], bool] = os.path.isfile) -> dict[str, Path]:
    """Return the sidecars that exist for an image, by their kind."""
    found: dict[str, Path] = {}
    folder = os.path.join(os.path.dirname(image), "")
    for kind, (start, ending) in _names(image).items():
        for path in (folder + start + ending.upper(), folder + start + ending):
            if exists(path):
                found[kind] = Path(path)
    return found


def is_sidecar(path: Path) -> bool:
    """Return whether its name says that it is no image of its own, even if it is a TIFF."""
    return path.name.lower().endswith((OVERVIEWS, MASK_FILE, COMPANION))


class Listings:
    """Finds the sidecars of many images, and lists each folder only once."""

    def __init__(self) -> None:
        self._folders: dict[str, dict[str, set[str]]] = {}

    def _beside(self, path: Path) -> set[str]:
        """Return the names in its folder that are the same up to their first dot."""
        folder = os.path.dirname(path)
        if folder not in self._folders:
            by_start = self._folders[folder] = {}
            with contextlib.suppress(OSError):
                for name in os.listdir(folder or "."):
                    by_start.setdefault(_start(name), set()).add(name)
        return self._folders[folder].get(_start(path.name), set())

    def sidecars(self, image: Path) -> Sidecars:
        names = self._beside(image)
        if names == {image.name}:
            return Sidecars()
        known = sidecars_of(image)
        used = {image.name, *(each.name for each in known.values())}
        # Where case does not count, a file may have been found by another spelling than its own.
        respelled = {name.lower() for name in used - names}
        others = [Path(name) for name in names - used if name.lower() not in respelled]
        unknown = {each.suffix.lower() for each in others if each.stem in (image.name, image.stem)}
        return Sidecars(tuple(known.items()), tuple(sorted(unknown - _HARMLESS)))

    def has_namesakes(self, path: Path) -> bool:
        return bool(self._beside(path))

    def follows_an_image(self, path: Path) -> bool:
        return any(has_image_suffix(Path(name)) for name in self._beside(path) - {path.name})


def _start(name: str) -> str:
    return name.lower().partition(".")[0].removesuffix("_rpc")


def _has_another_owner(image: Path, sidecars: Collection[Path]) -> bool:
    """Tell whether another file has the image's stem, as a shapefile beside its a.prj does."""
    return any(
        path.stem == image.stem and path != image and path not in sidecars
        for path in image.parent.glob(f"{glob.escape(image.stem)}.*")
    )


def unwanted_sidecars(image: Path, own: Collection[str]) -> tuple[list[Path], list[Path]]:
    """Return the sidecars beside an output that are not among its `own`.

    The first list has those left by an earlier output, and the second those of another file.
    """
    found = sidecars_of(image)
    unwanted = {kind: path for kind, path in found.items() if path.name not in own}
    by_stem = [path for kind, path in unwanted.items() if kind not in BOUND_TO_PIXELS]
    foreign = by_stem if by_stem and _has_another_owner(image, found.values()) else []
    return [path for path in unwanted.values() if path not in foreign], foreign


def foreign_notices(foreign: Sequence[Path]) -> list[str]:
    return [f"{path} belongs to another file, but may be read with the output" for path in foreign]
