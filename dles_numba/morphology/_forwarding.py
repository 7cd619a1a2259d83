"""Names that are not ours are scikit-image's own, imported on first use."""

import importlib
import importlib.util
import re
import sys
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

_OUR_FUNCTIONS = {
    "binary_.*": "binary",
    "isotropic_.*": "isotropic",
    "reconstruction": "reconstruction",
    "h_(max|min)ima": "extrema",
    "local_(max|min)ima": "local_extrema",
    "remove_small_.*": "small_objects",
    "(area|diameter)_.*|max_tree.*": "trees",
    "label|flood.*": "labels",
    "skeletonize|thin|medial_axis": "skeletons",
    "convex_hull_.*": "hulls",
}
"""The module of `_dropins` that has them."""
_OUTLIVE_THEIRS = ("cube", "rectangle", "square")


def _our_function(name: str) -> Any:
    for pattern, home in _OUR_FUNCTIONS.items():
        if re.fullmatch(pattern, name):
            return getattr(importlib.import_module(f"..._dropins.{home}", __name__), name, None)
    return None


def forward(module: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Return `__getattr__` and `__dir__` for one of our modules in `morphology`."""
    ours = sys.modules[module]
    is_package = hasattr(ours, "__path__")

    def theirs() -> Any:
        name = module.replace("dles_numba", "skimage", 1)
        return importlib.import_module(name) if importlib.util.find_spec(name) else None

    def their_names() -> list[str]:
        return [name for name in dir(theirs()) if not name.startswith("_")]

    def places(name: str) -> Iterator[Any]:
        if is_package and importlib.util.find_spec(f"{module}.{name}"):
            yield SimpleNamespace(**{name: importlib.import_module(f"{module}.{name}")})
        yield theirs()
        if name in _OUTLIVE_THEIRS and (is_package or module.endswith(".footprints")):
            yield importlib.import_module("..._dropins.old_footprints", __name__)

    def get(name: str) -> Any:
        if name == "__all__":  # a star import binds the same names as before
            return getattr(theirs(), name, None) or [each for each in names() if each[0] != "_"]
        if (function := _our_function(name)) and (is_package or hasattr(theirs(), name)):
            setattr(ours, name, function)  # so that the next look-up is quick
            return function
        is_theirs_too = name.isidentifier() and not name.startswith("_" if is_package else "__")
        for place in places(name) if is_theirs_too else ():
            if hasattr(place, name):
                return getattr(place, name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    def names() -> list[str]:
        return sorted({*vars(ours), *their_names()})

    return get, names
