"""The paper's three distances, a file for each.

A distance is a named tuple class with a `formula`. That is enough for a right result. The
functions in `bounds.py` are optional, and let the search skip the pixels that cannot win.
"""

from typing import Any

from .formulas import Either
from .mhyab import Mhyab
from .one_h import OneH
from .polar import Polar

BY_NAME: dict[str, Any] = {"mhyab": Mhyab(), "polar": Polar(), "1h": OneH()}


def chosen(name: str) -> Any:
    """Return a distance for the kernels. The default is compiled alone, the others together."""
    (default, _), *rest = BY_NAME.items()
    if name == default:
        return BY_NAME[name]
    *others, (_, choice) = rest
    for other, distance in reversed(others):
        choice = Either(BY_NAME[name].traits, int(other == name), distance, choice)
    return choice
