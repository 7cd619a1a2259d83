"""The files that belong to an image by their names."""

import os
from collections.abc import Callable
from pathlib import Path

OVERVIEWS, MASK_FILE, AUXILIARY = ".ovr", ".msk", ".aux.xml"
BOUND_TO_PIXELS = (OVERVIEWS, MASK_FILE, MASK_FILE + OVERVIEWS, AUXILIARY)
"""These are added to the image's whole name."""

_BY_STEM = (".wld", ".prj", ".rpb", ".imd", "_rpc.txt")
COMPANION = ".companion.ome"


def _names(image: Path) -> dict[str, tuple[str, str]]:
    """Return how each kind's name begins and ends."""
    name, stem, suffix = image.name, image.stem, image.suffix.lower()
    names = {added: (name, added) for added in BOUND_TO_PIXELS}
    names |= {ending: (stem, ending) for ending in _BY_STEM}
    if len(suffix) > 2:
        names |= {"world": (stem, f"{suffix[:2]}{suffix[-1]}w"), "long world": (stem, f"{suffix}w")}
    return names


def sidecar_path(image: Path, kind: str) -> Path:
    return image.with_name("".join(_names(image)[kind]))


def sidecars_of(image: Path, exists: Callable[[str], bool] = os.path.isfile) -> dict[str, Path]:
    """Return the existing ones by their kind."""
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
