"""Names that are not ours are scikit-image's own, imported on first use."""

import importlib
import importlib.util
import re
import sys
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

_OUR_SUBMODULES = {
    "binary_.*": "binary",
    "isotropic_.*": "isotropic",
    "reconstruction": "grayreconstruct",
    "h_(max|min)ima": "extrema",
    "remove_small_.*": "misc",
}
_OUTLIVE_THEIRS = ("cube", "rectangle", "square")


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
        if is_package:
            for pattern, submodule in _OUR_SUBMODULES.items():
                if re.fullmatch(pattern, name):
                    yield importlib.import_module(f"{module}.{submodule}")
            if name != "max_tree" and importlib.util.find_spec(f"{module}.{name}"):
                yield SimpleNamespace(**{name: importlib.import_module(f"{module}.{name}")})
        yield theirs()
        if name in _OUTLIVE_THEIRS and (is_package or module.endswith(".footprints")):
            yield importlib.import_module("..._dropins.old_footprints", __name__)

    def get(name: str) -> Any:
        if name == "__all__":  # a star import binds the same names as before
            return getattr(theirs(), name, None) or [each for each in names() if each[0] != "_"]
        is_theirs_too = name.isidentifier() and not name.startswith("_" if is_package else "__")
        for place in places(name) if is_theirs_too else ():
            if hasattr(place, name):
                return getattr(place, name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    def names() -> list[str]:
        return sorted({*vars(ours), *their_names()})

    return get, names
