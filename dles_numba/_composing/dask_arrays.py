"""The operators on Dask arrays."""

import math
from typing import Any

from .._arguments.request import Request
from .._errors import RefusedTypeError, RefusedValueError
from .._options import Options
from .operator import Operator


def lazily(operator: Operator, image: Any, out: Any, options: Options) -> Any:
    """Return a Dask array with the chunks of `image` and the in-memory result."""
    if operator.is_global:
        raise RefusedTypeError(
            "reconstruction needs the whole image at once, so it takes no Dask array; "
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
    request = Request(image.shape, image.dtype, options)
    if not image.size:
        return image

    # An axis in one piece needs no halo: its ends are the image's, and the mode does the rest.
    halos = [operator.halo(request, axis) for axis in range(image.ndim)]
    chunks = [
        (length,)
        if axis == request.channel_axis or 2 * halos[axis] > length
        else _merged(image.chunks[axis], max(halos[axis], 1))
        for axis, length in enumerate(image.shape)
    ]
    result = image.rechunk(tuple(chunks)).map_overlap(
        operator.on_block,
        depth={axis: halos[axis] * (len(chunks[axis]) > 1) for axis in range(image.ndim)},
        boundary="periodic" if options.mode == "wrap" else "none",
        dtype=image.dtype,
        meta=image._meta,
        request=request,
    )
    return result.rechunk(image.chunks)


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
