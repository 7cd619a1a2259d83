"""Cutting an array into blocks that share no chunk or shard."""

import itertools
import math
from collections.abc import Container, Iterator, Sequence

from ..._workers import current_stop

Block = tuple[range, ...]

TASK_BYTES = 48 * 2**20
"""The size of a task. It is large, since its halo takes the chunks all around it."""


def block_sides(
    shape: Sequence[int],
    unit: Sequence[int],
    whole: Container[int],
    in_plane: Container[int],
    item_bytes: int,
    least_count: int,
) -> list[int]:
    """Return the sides of a task's block, doubling those of a chunk or shard, the plane's first."""
    sides = [
        length if axis in whole else side
        for axis, (length, side) in enumerate(zip(shape, unit, strict=True))
    ]
    while True:
        count = math.prod(-(-length // side) for length, side in zip(shape, sides, strict=True))
        size = item_bytes * math.prod(map(min, sides, shape))
        growing = [axis for axis in range(len(shape)) if sides[axis] < shape[axis]]
        if not growing or 2 * size > TASK_BYTES or count < 2 * least_count:
            return sides
        preferred = [axis for axis in growing if axis in in_plane] or growing
        sides[min(preferred, key=sides.__getitem__)] *= 2


def pieces(
    block: Block, shape: Sequence[int], unit: Sequence[int]
) -> Iterator[tuple[tuple[slice, ...], tuple[slice, ...]]]:
    """Yield where in the array and where in the block each part of one unit lies.

    A block that runs past an end goes on at the other.
    """

    def along(span: range, length: int, side: int) -> Iterator[tuple[slice, slice]]:
        done = 0
        while done < len(span):
            start = span[done] % length
            count = min(len(span) - done, length - start, side - start % side)
            yield slice(start, start + count), slice(done, done + count)
            done += count

    for parts in itertools.product(*map(along, block, shape, unit)):
        current_stop().check()
        in_array, in_block = zip(*parts, strict=True)
        yield in_array, in_block
