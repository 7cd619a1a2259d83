"""Giving a library's function a first statement that offers the call to us.

The function stays the same object, so every name that is bound to it sees the change, and it
pickles as before. Its own lines run in its own frame, so its warnings and tracebacks are as
before too. A wrapper around it could do none of that.
"""

import ast
import inspect
from collections.abc import Callable, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

_HOOKS = "_dles_numba_hooks"
_TEMPLATE = """
with {hooks}[{name!r}]({arguments}) as _dles_numba_results:
    if _dles_numba_results:
        return _dles_numba_results[0]
"""


def _definition(code: CodeType, lines: list[str]) -> Any:
    """Parse one function, at its line numbers. The whole file would take ten times as long."""
    first, end = code.co_firstlineno - 1, max(each[1] or 0 for each in code.co_positions())
    while end < len(lines) and lines[end][0].isspace():
        end += 1
    return ast.parse("\n" * first + "".join(lines[first:end])).body[0]


def _hooked(definition: ast.FunctionDef, file: str) -> CodeType:
    names = [each.arg for each in (*definition.args.args, *definition.args.kwonlyargs)]
    arguments = ", ".join([names[0], *(f"{name}={name}" for name in names[1:])])
    text = _TEMPLATE.format(hooks=_HOOKS, name=definition.name, arguments=arguments)
    block: Any = ast.parse(text).body[0]
    for node in ast.walk(block):
        ast.copy_location(node, definition.args.args[0])
    block.body += definition.body
    definition.body = [block]
    module = compile(ast.Module([definition], []), file, "exec", dont_inherit=True)
    codes = [each for each in module.co_consts if isinstance(each, CodeType)]
    return next(each for each in codes if each.co_name == definition.name)


def rewrite(
    module: ModuleType, hooks: Mapping[str, Callable[..., Any]]
) -> dict[FunctionType, CodeType]:
    """Hook the named functions, within their decorators. Return the code that each had.

    A hook gets a call's arguments, and returns a context manager. If that gives a list with a
    result, the function returns that. Raise `OSError` if the module has no source.
    """
    lines, originals = inspect.getsourcelines(module)[0], {}
    # Earlier hooks stay, since another thread may just have entered a function that needs its own.
    vars(module).setdefault(_HOOKS, {}).update(hooks)
    for name in hooks.keys() & vars(module).keys():
        function = inspect.unwrap(vars(module)[name])
        # Another tool may have put a function of its own there.
        if isinstance(function, FunctionType) and function.__globals__ is vars(module):
            originals[function] = code = function.__code__
            function.__code__ = _hooked(_definition(code, lines), code.co_filename)
    return originals
