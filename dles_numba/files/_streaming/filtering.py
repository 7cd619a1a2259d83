"""An operator on the samples of a file: which are color, which alpha, which just more bands."""

from typing import NamedTuple

from ..._arguments.request import Request
from ..._composing.operator import Operator
from ..._options import Options
from .._formats.document import Pixels, Samples, is_transposed, upright


class _Part(NamedTuple):
    samples: slice
    request: Request
    is_gray_with_alpha: bool = False


class BlockFilter:
    """Filters blocks of planes, rows, columns and samples. Footprints follow the orientation."""

    def __init__(
        self, operator: Operator, options: Options, samples: Samples, orientation: int
    ) -> None:
        self._operator, self._orientation = operator, orientation

        def request(*channels: int) -> Request:
            channel_axis = -1 if channels else None
            shape = (1, 1, 1, *channels)
            return Request(shape, samples.dtype, options._replace(channel_axis=channel_axis))

        together = samples.colors + samples.has_alpha
        if options.method == "channelwise":
            together = samples.per_pixel
            self._parts = [_Part(slice(None), request(together))]
        elif together > 1:
            self._parts = [_Part(slice(together), request(3 + samples.has_alpha), together == 2)]
        else:
            together, self._parts = 0, []
        if together < samples.per_pixel:
            gray = request()
            self._parts += [
                _Part(slice(n, n + 1), gray) for n in range(together, samples.per_pixel)
            ]

        first = self._parts[0].request
        self.plane_halo = operator.halo(first, 0)
        self.row_halo = operator.halo(first, 2 if is_transposed(orientation) else 1)

    def __call__(self, block: Pixels) -> None:
        """Filter in place, which spares most operators a block of memory."""
        for samples, request, is_gray_with_alpha in self._parts:
            part = upright(block[..., samples], self._orientation)
            if is_gray_with_alpha:
                part[...] = self._operator.on_block(part[..., [0, 0, 0, 1]], request)[..., 2:]
            else:
                part = part[..., 0] if request.channel_axis is None else part
                self._operator.on_samples(part, None, request, part)
