"""Names that are not ours are scikit-image's own, imported on first use."""

import importlib
import importlib.util
import sys
from collections.abc import Callable
from typing import Any


def forward(module: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Return `__getattr__` and `__dir__` for one of our modules in `morphology`."""
    ours = sys.modules[module]

    def theirs() -> Any:
        return importlib.import_module(module.replace("dles_numba", "skimage", 1))

    def their_names() -> list[str]:
        return [name for name in dir(theirs()) if not name.startswith("_")]

    def get(name: str) -> Any:
        if name == "__all__":  # a star import binds the same names as before
            return getattr(theirs(), name, None) or their_names()
        if name.isidentifier() and not name.startswith("_"):
            if (
                hasattr(ours, "__path__")
                and name != "max_tree"
                and importlib.util.find_spec(f"{module}.{name}")
            ):
                return importlib.import_module(f"{module}.{name}")
            if hasattr(theirs(), name):
                return getattr(theirs(), name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return get, lambda: sorted({*vars(ours), *their_names()})
