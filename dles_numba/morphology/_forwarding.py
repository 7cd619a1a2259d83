"""Names that are not ours are scikit-image's own, imported on first use."""

import importlib
import importlib.util
import re
import sys
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

_OUR_FUNCTIONS = {
    "(binary|isotropic)_.*": "binary",
    "reconstruction|(h|local)_(max|min)ima": "extrema",
    "(area|diameter)_.*|max_tree.*": "trees",
    "label|expand_labels|fill_holes|sieve|flood.*|remove_small_.*": "objects",
    "watershed|split|clear_border": "segmentation",
    "regionprops_table": "measure",
    "convex_hull_.*|skeletonize|thin|medial_axis": "shapes",
}
"""The module of `_compat.scikit_image` that has them."""
_NOT_IN_THEIRS = (
    "expand_labels",
    "fill_holes",
    "sieve",
    "watershed",
    "split",
    "clear_border",
    "regionprops_table",
)
_OUTLIVE_THEIRS = ("cube", "rectangle", "square")


def _skin(name: str) -> Any:
    return importlib.import_module(f"dles_numba._compat.scikit_image.{name}")


def _our_function(name: str) -> Any:
    for pattern, home in _OUR_FUNCTIONS.items():
        if re.fullmatch(pattern, name):
            return getattr(_skin(home), name, None)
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
            yield _skin("old_footprints")

    def get(name: str) -> Any:
        if name == "__all__":  # a star import binds the same names as before
            return getattr(theirs(), name, None) or [each for each in names() if each[0] != "_"]
        if (function := _our_function(name)) and (is_package or hasattr(theirs(), name)):
            setattr(ours, name, function)  # so that the next look-up is quick
            return function
        is_theirs_too = name.isidentifier() and not name.startswith("_" if is_package else "__")
        if is_theirs_too:
            for place in places(name):
                if hasattr(place, name):
                    return getattr(place, name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    def names() -> list[str]:
        return sorted({*vars(ours), *their_names(), *(_NOT_IN_THEIRS if is_package else ())})

    return get, names
