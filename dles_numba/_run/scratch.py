"""Images in a hidden folder, for a step that reads its input more than once or in another order.

Masks and labels shrink to about a hundredth there. A cluster's workers share the folder.
"""

import itertools

import numpy as np

from .._image.info import ImageInfo
from .._image.lazy import Block, Box, LazyImage, Part, cut, within
from .._jit.threads import thread_count
from .._storage.places import Place
from .._workers import map_on_threads
from .blocks import Blocks, Limits, Sink
from .driver import Driver
from .source import Source

CHUNK_SIDES = {2: (256, 1024), 3: (16, 128, 128)}
"""For a plane, and for a volume."""


class ScratchImage(Source):
    """It has a compressed file for each chunk. Each is written once, before any is read."""

    def __init__(self, info: ImageInfo, inner_axes: int, folder: Place) -> None:
        """The last `inner_axes` are those of a plane or a volume."""
        sides = (1,) * (len(info.shape) - inner_axes) + CHUNK_SIDES[inner_axes]
        super().__init__(info, [max(min(each), 1) for each in zip(sides, info.shape, strict=True)])
        self._folder = folder

    @property
    def threads(self) -> int:
        return thread_count()

    def _file(self, chunk: Box) -> Place:
        return self._folder / "-".join(str(span.start) for span in chunk)

    def write(self, box: Box, block: Block) -> None:
        """The box consists of whole chunks."""
        from imagecodecs import zstd_encode

        def write_chunk(chunk: Box) -> None:
            pixels, invalid = block.cut(within(chunk, box))
            data = pixels.tobytes() + (b"" if invalid is None else invalid.tobytes())
            self._file(chunk).write(zstd_encode(data, 1))

        spans = (
            [span[each.start : each.stop] for each in cut(len(span), side)]
            for span, side in zip(box, self.unit, strict=True)
        )
        map_on_threads(write_chunk, list(itertools.product(*spans)), self.threads)

    def read(self, part: Part) -> Block:
        from imagecodecs import zstd_decode

        chunk = tuple(
            range(length)[each.start - each.start % side :][:side]
            for each, side, length in zip(part, self.unit, self.info.shape, strict=True)
        )
        data, shape = zstd_decode(b"".join(self._file(chunk).stream())), list(map(len, chunk))
        pixels = np.ndarray(shape, self.info.dtype, data)
        invalid = np.ndarray(shape, bool, data, pixels.nbytes) if data[pixels.nbytes :] else None
        box = tuple(range(each.start, each.stop) for each in part)
        return Block(pixels, invalid).cut(within(box, chunk))


class Spill:
    """A pass that computes an image once, into the scratch folder."""

    def __init__(self, image: LazyImage, inner_axes: int, folder: Place, limits: Limits) -> None:
        self.result = ScratchImage(image.info, inner_axes, folder)
        self.blocks = [Blocks(image, Sink(self.result.unit, "use a smaller footprint"), limits)]

    def run(self, driver: Driver) -> list[str]:
        driver.survey(self.blocks[0], self.result.write, lambda _: False)
        return []
