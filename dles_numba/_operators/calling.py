"""What the public operators share: their docstrings, and the way of a call, also on Dask."""

import functools
import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._calls import Call, checked_call
from .._errors import RefusedTypeError, RefusedValueError
from .._options import ORDER, Kind, Options, Parameter
from .._table import OPERATORS, Operator
from .arguments import check_out
from .images import as_picture, is_dask_array, is_masked_array
from .step import radii_of, step_for

Footprint: TypeAlias = ArrayLike | Sequence[tuple[ArrayLike, int]] | None
Function = TypeVar("Function", bound=Callable[..., Any])

_ONLY_IN_PYTHON = {
    "image": """array_like or dask.array.Array
    A gray image of any dimension, or an RGB or RGBA image. The masked pixels of a
    `numpy.ma` array take no part and stay as they are; those with a NaN are filled in.
    It may hold booleans, integers or floats, with any strides and byte order.""",
    "out": """ndarray, optional
    Where to put the result. It may have any dtype, and may overlap `image`.""",
    "channel_axis": """"auto", int or None, optional
    The axis of the channels, or None for gray. With "auto" an image is color if it has
    at least three axes, the last of length 3 or 4, and more axes than the footprint.""",
}
_RETURNS = """Returns
-------
ndarray or dask.array.Array
    The result, with the shape and dtype of `image`, or `out` if that was given.
    A masked image gives a masked array with the same mask."""


def sections(operator: Operator, names: Sequence[str]) -> str:
    """Return the parameters of these names and the result, as sections of a docstring."""
    parameters = (*operator.shared, *operator.own)
    docs = _ONLY_IN_PYTHON | {each.name: each.doc or _entry(each) for each in parameters}
    entries = "\n".join(f"{name} : {docs[name]}" for name in names)
    returns = _RETURNS
    if dtype := operator.gives.dtype:
        shape = "shape of one channel" if operator.gives.joins_color else "shape"
        returns = returns.replace("with the shape and dtype", f"in {dtype}, with the {shape}")
    text = f"Parameters\n----------\n{entries}\n\n{returns}"
    # The connected filters take no Dask array.
    return text.replace(" or dask.array.Array", "") if ORDER in operator.shared else text


def _entry(parameter: Parameter) -> str:
    kind = {Kind.CHOICE: "str", Kind.COUNT: "int", Kind.AREA: "int", Kind.ARRAY: "array_like"}.get(
        parameter.kind
    )
    return (
        f"{kind or 'number'}{'' if parameter.is_required else ', optional'}\n    {parameter.help}"
    )


def documented(function: Function) -> Function:
    """Put the sections for an operator's row in front of the examples in its docstring."""
    code = function.__code__
    names = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    text, told = inspect.getdoc(function) or "", sections(OPERATORS[function.__name__], names)
    function.__doc__ = text.replace("Examples\n", f"{told}\n\nExamples\n")
    return function


def apply(name: str, image: Any, out: Any, options: Options, /, **arguments: Any) -> Any:
    return apply_call(checked_call(OPERATORS[name], options, **arguments), image, out)


def apply_call(call: Call, image: Any, out: Any = None, is_part: bool = False) -> Any:
    if is_dask_array(image):
        return _lazily(call, image, out)
    image = as_picture(image, None if call.names_labels else call.options.channel_axis)
    step = step_for(call, image.shape, image.dtype)
    if out is not None:
        check_out(out, step.result_shape(image.shape))
    step = step.surveyed(lambda: iter([image]), is_masked_array(image))
    return step.on_block(image, out, is_part)


def _lazily(call: Call, image: Any, out: Any) -> Any:
    """Return a Dask array with the chunks of `image` and the in-memory result."""
    if radii_of(call) is None:
        raise RefusedTypeError(
            f"{call.operator.name} needs the whole image at once, so it takes no Dask array; "
            "call compute() first, or map it over blocks that are whole images"
        )
    if out is not None:
        raise RefusedTypeError(
            "out does not go with a Dask array; store the result with dask.array.store"
        )
    if math.isnan(image.size):
        raise RefusedValueError(
            "the Dask array's shape is unknown; call compute_chunk_sizes() first"
        )
    step = step_for(call, image.shape, image.dtype)
    dtype = np.dtype(call.gives.dtype or image.dtype)
    lost_axes = [step.request.channel_axis] if step.joins_color else []
    if not image.size:
        return (image.any(*lost_axes) if lost_axes else image).astype(dtype)

    # An axis in one piece needs no halo: its ends are the image's, and the mode does the rest.
    chunks: list[tuple[int, ...]] = []
    halos = {}
    for axis, length in enumerate(image.shape):
        halo = step.halo(axis)
        if axis == step.request.channel_axis or 2 * halo > length:
            chunks.append((length,))
        else:
            chunks.append(_merged(image.chunks[axis], max(halo, 1)))
        halos[axis] = halo if len(chunks[axis]) > 1 else 0
    blocks = image.rechunk(tuple(chunks))
    # A survey cannot wait, so it computes the blocks now, and they are computed again later.
    step = step.surveyed(
        lambda: (each.compute() for each in blocks.blocks.ravel()), is_masked_array(image._meta)
    )
    result = blocks.map_overlap(
        functools.partial(step.on_block, is_part=any(len(each) > 1 for each in chunks)),
        depth=halos,
        boundary="periodic" if call.options.mode == "wrap" else "none",
        drop_axis=lost_axes,
        dtype=dtype,
        meta=image._meta.astype(dtype),
    )
    return result.rechunk(tuple(n for axis, n in enumerate(image.chunks) if axis not in lost_axes))


def _merged(chunks: tuple[int, ...], least: int) -> tuple[int, ...]:
    """Join neighboring chunks until each is at least `least` long."""
    merged = [0]
    for length in chunks:
        if merged[-1] >= least:
            merged.append(0)
        merged[-1] += length
    if merged[-1] < least:
        merged[-2:] = [sum(merged[-2:])]
    return tuple(merged)
