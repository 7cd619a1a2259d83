"""A task decodes its neighbors' chunks for its halo. It hands them on to the next few tasks."""

import collections
import itertools
import threading
from collections.abc import Iterable
from typing import Any

from .._formats.document import Pixels
from .blocks import Block

Share = dict[str, Pixels]
"""The parts of chunks that have been decoded for a task, by their places in the array."""

_TASKS_AHEAD = 3  # bounds the memory


class Lookahead:
    def __init__(self, blocks: Iterable[Block] = ()) -> None:
        """Take the blocks, with their halos, in the order in which they will be read."""
        self._waiting = collections.OrderedDict((block, Share()) for block in blocks)
        self._lock = threading.Lock()

    def __reduce__(self) -> Any:
        """A cluster's worker does not get the next tasks, so it gets an empty lookahead."""
        return Lookahead, ()

    def begin(self, block: Block) -> tuple[Share, list[tuple[Block, Share]]]:
        """Return a block's share, and the next blocks that have not begun with theirs."""
        with self._lock:
            own = self._waiting.pop(block, {})
            return own, list(itertools.islice(self._waiting.items(), _TASKS_AHEAD))
