"""The tasks that write a store. No two share a chunk, so they can run anywhere, in any order."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._errors import RefusedValueError
from ..._image.lazy import Box, Pixels
from ..._image.nodata import collisions
from ..._run.blocks import Blocks
from ..._storage.places import STORE_METADATA, Place, Staged
from ..._workers import map_on_threads
from ..losses import COLLISIONS
from .arrays import Metadata, chunk_shape, read_metadata
from .chunks import Chunks
from .nodes import chunk_names

_FILES_PER_TASK, _MOST_CHUNKS_PER_TASK, _COPIED_PER_TASK = 16, 1000, 48 * 2**20

Task = Callable[[], Staged]


class Filling(NamedTuple):
    """The tasks that compute one array."""

    blocks: Blocks
    target: Chunks | None
    """With None, the image is only computed, for its refusals and notices."""
    order: Sequence[int]
    """The image's axis for each of the target's. Any other has one index."""
    nodata: tuple[Any, ...] = ()
    """The value that the output's metadata declares as invalid, if any."""

    def _pixels(self, box: Box, notices: list[str]) -> Pixels:
        block, info = self.blocks.read(box), self.blocks.image.info
        colliding = collisions(info._replace(nodata=self.nodata or info.nodata), block)
        if colliding is not None and colliding.any():
            cause = f"{COLLISIONS}, and a Zarr has no mask to tell them apart"
            if self.nodata:
                raise RefusedValueError(f"{cause}; write a .tif, or pass another --nodata")
            notices.append(cause)
        is_kept = repr(self.nodata) == repr(info.nodata)  # so that NaN equals NaN
        if self.nodata and not is_kept and block.invalid is not None:
            return np.where(block.invalid, self.nodata[0], block.pixels)
        return block.pixels

    def _run(self, boxes: Sequence[Box]) -> Staged:
        sizes, notices = dict[str, int](), list[str]()
        for box in boxes:
            pixels, spans = self._pixels(box, notices), [box[axis] for axis in self.order]
            if self.target:
                pixels = np.moveaxis(pixels, self.order, range(len(spans)))
                pixels = pixels.reshape(*map(len, spans)).view(self.target.dtype)
                sizes |= self.target.write(spans, pixels, self.blocks.sink_threads)
        return Staged(sizes, notices)

    def tasks(self) -> list[Task]:
        return [functools.partial(self._run, boxes) for boxes in self.blocks.groups()]


class Copying(NamedTuple):
    """The tasks that copy the chunks of an array, or else the named files."""

    source: Place
    target: Place
    array: Metadata
    names: Sequence[str] = ()

    def _run(self, names: Sequence[str]) -> Staged:
        def copy(name: str) -> tuple[str, int | None]:
            return str(self.target / name), (self.target / name).copy_from(self.source / name)

        if self.array:  # on a worker that cannot see the source, every chunk would seem missing
            read_metadata(self.source)
        sizes = map_on_threads(copy, names, max(self.source.threads, self.target.threads))
        return Staged({file: size for file, size in sizes if size is not None}, [])

    def tasks(self) -> list[Task]:
        names, step = self.names, _FILES_PER_TASK
        if self.array:
            found = self.source.names_below() if self.source.can_list else chunk_names(self.array)
            names = [name for name in found if name not in STORE_METADATA]
            chunk = max(math.prod(chunk_shape(self.array)), 1)
            step = min(max(_COPIED_PER_TASK // chunk, 1), _MOST_CHUNKS_PER_TASK)
        parts = (names[start : start + step] for start in range(0, len(names), step))
        return [functools.partial(self._replace(names=())._run, each) for each in parts]
