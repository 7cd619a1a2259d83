"""The files that belong to an image by their names."""

import os
from pathlib import Path

OVERVIEWS, MASK_FILE, AUXILIARY = ".ovr", ".msk", ".aux.xml"
BOUND_TO_PIXELS = (OVERVIEWS, MASK_FILE, MASK_FILE + OVERVIEWS, AUXILIARY)
"""These are added to the image's whole name."""

_BY_STEM = (".wld", ".prj", ".rpb", ".imd", "_rpc.txt")
COMPANION = ".companion.ome"


def _names(image: Path) -> dict[str, str]:
    suffix = image.suffix.lower()
    names = {added: image.name + added for added in BOUND_TO_PIXELS}
    names |= {ending: image.stem + ending for ending in _BY_STEM}
    if len(suffix) > 2:
        names |= {
            "world": f"{image.stem}{suffix[:2]}{suffix[-1]}w",
            "long world": f"{image.stem}{suffix}w",
        }
    return names


def sidecar_path(image: Path, kind: str) -> Path:
    return image.with_name(_names(image)[kind])


def sidecars_of(image: Path) -> dict[str, Path]:
    """Return the existing ones by their kind."""
    found: dict[str, Path] = {}
    for kind, name in _names(image).items():
        stem = image.name if kind in BOUND_TO_PIXELS else image.stem
        for path in (image.with_name(name), image.with_name(stem + name[len(stem) :].upper())):
            if os.path.isfile(path):
                found.setdefault(kind, path)
    return found


def is_sidecar(path: Path) -> bool:
    """Return whether its name says that it is no image of its own, even if it is a TIFF."""
    return path.name.lower().endswith((OVERVIEWS, MASK_FILE, COMPANION))
