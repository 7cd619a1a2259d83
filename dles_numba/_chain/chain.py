"""The steps of a run, applied in turn to all images of one input."""

from collections.abc import Sequence
from typing import Protocol

from .._calls import Call
from .._errors import RefusedValueError
from .._image.lazy import Allowance, LazyImage
from .._operators.connected.numbering import Label
from .._operators.connected.splitting import Split
from .._operators.step import rule_of
from .._run.blocks import Blocks, Limits, are_small
from .._run.driver import Driver
from .._run.holding import Held, InMemory, InParts
from .._run.memory import room_within
from .._run.scratch import ScratchImage, Spill
from .._run.views import described_as, upright_view
from .._storage.places import Place
from .._table import MEASURE
from .binding import bind, needs_depth
from .filtered import BlockStep, Filtered
from .splitting import NamedParts
from .streaming import ByRule, TiledPasses
from .surveying import MaskCheck, notice_of, pooled

_HELD_SHARE = 1 / 2
"""A step that can go by tiles holds its plane instead, if that takes so little of the memory."""
_TILE_BYTES = 32  # for each pixel, what a rule takes at worst


class Pass(Protocol):
    """Work on a whole image that must be done before the results can be read."""

    blocks: list[Blocks]

    def run(self, driver: Driver) -> list[str]:
        """Return what the user is to be told."""


def _held(image: LazyImage, step: BlockStep) -> LazyImage:
    axes, way_out = step.connected_axes, "use an operator that is streamed, such as opening"
    if len(axes) > 2 and not needs_depth(step.given):
        way_out = "pass --planes to take each plane alone"
    return Held(
        Filtered(InParts(image, axes) if isinstance(image, Filtered) else image, step),
        axes,
        way_out,
    )


class Chain:
    """Making one reads no pixel, and raises all refusals that need none."""

    def __init__(
        self, images: Sequence[LazyImage], limits: Limits, scratch: Place, notices: list[str]
    ) -> None:
        """`scratch` is a folder that is made only if an image must be kept there."""
        self.images = list(images)
        """The results of the steps so far."""
        self.steps: list[list[BlockStep]] = []
        """For each call, its step on each image."""
        self.measured_depths: list[int | None] = []
        """After `measure`, for each image the axis whose planes it joins, if any."""
        self.scratch_images = 0
        self._limits, self._scratch, self._notices = limits, scratch, notices
        self._passes: list[tuple[str, Sequence[Pass]]] = []

    def _prepare_for_a_pass(self) -> Limits:
        """A large image is computed once for each pass. A small one is kept instead."""
        if not are_small(self.images, self._limits.max_memory):
            return self._limits
        self.images = [InMemory(each) for each in self.images]
        return Limits(self._limits.max_memory)

    def check_masks(self) -> None:
        if any(map(MaskCheck.applies_to, self.images)):
            limits = self._prepare_for_a_pass()
            images = filter(MaskCheck.applies_to, self.images)
            self._passes.append(("", [MaskCheck(each, limits) for each in images]))

    def add(self, call: Call, tells_size: bool) -> None:
        steps = [
            BlockStep(call, bind(call, image.info, self._notices, tells_size), image.info)
            for image in self.images
        ]
        if needs_depth(call) and all(step.bound.depth is None for step in steps):
            if call.is_volume:
                raise RefusedValueError("it is no stack of planes; leave out --volume")
            raise RefusedValueError(
                "the footprint is 3-D, but this is no stack of planes; use a 2-D one"
            )
        if call.operator == MEASURE:
            self.measured_depths = [step.bound.depth for step in steps]
            if all(step.bound.call.names_labels for step in steps):
                self.images = list(map(described_as, self.images, (n.bound.result for n in steps)))
                return
        if survey := next(filter(None, (step.survey for step in steps)), None):
            limits = self._prepare_for_a_pass()
            self._passes.append((survey.title, pooled(steps, self.images, limits)))
        self.steps.append(steps)
        self.images = list(map(self._result, self.images, steps))

    def _result(self, image: LazyImage, step: BlockStep) -> LazyImage:
        result = _held(image, step) if step.connected_axes else Filtered(image, step)
        if rule_of(step.bound.call) is None or step.bound.channels.alpha is not None:
            return result
        inner = step.bound.depth, *map(step.info.axes.index, "YX"), step.info.channels.axis
        plane = [max(length, 1) if n in inner else 1 for n, length in enumerate(step.info.shape)]
        need, room = result.memory(plane, Allowance(0)), room_within(self._limits.max_memory)
        is_held = need.peak + need.retained <= _HELD_SHARE * room or not step.info.size
        return result if is_held else self._by_tiles(image, step)

    def _new_folder(self) -> Place:
        self.scratch_images += 1
        return self._scratch / str(self.scratch_images)

    def _stored(self, view: LazyImage, inner_axes: int) -> LazyImage:
        if view.is_stored:
            return view
        spill = Spill(view, inner_axes, self._new_folder(), self._limits)
        self._passes.append(("", [spill]))
        return spill.result

    def _by_tiles(self, image: LazyImage, step: BlockStep) -> LazyImage:
        call, view = step.bound.call, upright_view(image, step.bound.depth)
        axes, limits = 2 if step.bound.depth is None else 3, self._limits
        stored, make_rule = self._stored(view, axes), rule_of(call)
        assert make_rule is not None
        if isinstance(rule := make_rule(**call.arguments), Split):
            parts = NamedParts(rule, stored, axes, self._new_folder(), limits.max_memory)
            self._passes.append(("", [TiledPasses(stored, parts, parts.pixel_bytes, limits)]))
            stored, rule = parts.result, Label(method="labels")
        info = view.info._replace(dtype=step.bound.result.dtype)
        work = ByRule(rule, ScratchImage(info, axes, self._new_folder()), axes)
        pixel_bytes = _TILE_BYTES + 3 * stored.info.dtype.itemsize
        self._passes.append(("", [TiledPasses(stored, work, pixel_bytes, limits)]))
        return view.undone(work.result, step.bound.result)

    def keep_results(self) -> None:
        """Have the measured labels computed only once, though they are written too."""
        if are_small(self.images, self._limits.max_memory):
            self.images = [InMemory(each) for each in self.images]
            return
        for number, depth in enumerate(self.measured_depths):
            view = upright_view(image := self.images[number], depth)
            stored = self._stored(view, 2 if depth is None else 3)
            self.images[number] = view.undone(stored, image.info)

    @property
    def blocks(self) -> list[Blocks]:
        """Those of its surveys, for the estimate of memory."""
        return [blocks for _, passes in self._passes for each in passes for blocks in each.blocks]

    @property
    def pass_count(self) -> int:
        return len(self._passes)

    def survey(self, driver: Driver) -> None:
        """Find what the steps must know of whole images. Only then can the results be read.

        Each pass counts as much in the progress as the driver's whole.
        """
        for title, passes in self._passes:
            part = driver.for_share(1 / len(passes))
            if findings := [text for each in passes for text in each.run(part)]:
                self._notices.append(notice_of(title, findings))
