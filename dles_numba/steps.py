"""Each step of the command as a function on arrays, with the command's options and pixels.

For example, ``steps.label(steps.threshold(image, above="otsu"))``. A mask keeps its dtype and its
values here, while the functions of `dles_numba.morphology` return what scikit-image's do.
"""

import inspect as _inspect
import typing as _typing

from ._operators import calling as _calling
from ._options import Options as _Options
from ._table import OPERATORS as _OPERATORS, Operator as _Operator

__all__ = list(_OPERATORS)


def _signature(operator: _Operator) -> _inspect.Signature:
    new, defaults = _inspect.Parameter, _Options._field_defaults
    first = ["footprint", "out"] if operator.has_footprint else ["out"]
    named = {each.name: new.empty if each.is_required else each.default for each in operator.own}
    named |= {each.name: each.default for each in operator.shared if each.name not in first}
    named["channel_axis"] = defaults["channel_axis"]
    return _inspect.Signature(
        [
            new("image", new.POSITIONAL_OR_KEYWORD),
            *(new(name, new.POSITIONAL_OR_KEYWORD, default=None) for name in first),
            *(new(name, new.KEYWORD_ONLY, default=default) for name, default in named.items()),
        ]
    )


def _function(operator: _Operator) -> _typing.Any:
    signature = _signature(operator)

    def function(*positional: _typing.Any, **named: _typing.Any) -> _typing.Any:
        given = signature.bind(*positional, **named).arguments
        image, out = given.pop("image"), given.pop("out", None)
        own = {each.name: given.pop(each.name) for each in operator.own if each.name in given}
        return _calling.apply(operator.name, image, out, _Options(**given), **own)

    function.__name__ = function.__qualname__ = operator.name
    sections = _calling.sections(operator, list(signature.parameters))
    function.__doc__ = f"{operator.summary}\n\n{sections}"
    vars(function)["__signature__"] = signature
    return function


def __getattr__(name: str) -> _typing.Any:
    if name not in _OPERATORS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return globals().setdefault(name, _function(_OPERATORS[name]))


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
