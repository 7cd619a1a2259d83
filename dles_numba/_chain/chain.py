"""The steps of a run, applied in turn to all images of one input."""

from collections.abc import Sequence

from .._calls import Call
from .._errors import RefusedValueError
from .._image.lazy import LazyImage
from .._run.blocks import Blocks, Limits, are_small
from .._run.driver import Driver
from .._run.holding import Held, InMemory, InParts
from .binding import bind, needs_depth
from .filtered import BlockStep, Filtered
from .surveying import MaskCheck, StepSurvey, notice_of, pooled


def _filtered(image: LazyImage, step: BlockStep) -> LazyImage:
    if not (axes := step.connected_axes):
        return Filtered(image, step)
    way_out = "use an operator that is streamed, such as opening"
    if len(axes) > 2 and not needs_depth(step.given):
        way_out = "pass --planes to take each plane alone"
    return Held(
        Filtered(InParts(image, axes) if isinstance(image, Filtered) else image, step),
        axes,
        way_out,
    )


class Chain:
    """Making one reads no pixel, and raises all refusals that need none."""

    def __init__(self, images: Sequence[LazyImage], limits: Limits, notices: list[str]) -> None:
        self.images = list(images)
        """The results of the steps so far."""
        self.steps: list[list[BlockStep]] = []
        """For each call, its step on each image."""
        self._limits, self._notices = limits, notices
        self._passes: list[tuple[str, Sequence[MaskCheck | StepSurvey]]] = []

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
        if survey := next(filter(None, (step.survey for step in steps)), None):
            limits = self._prepare_for_a_pass()
            self._passes.append((survey.title, pooled(steps, self.images, limits)))
        self.steps.append(steps)
        self.images = list(map(_filtered, self.images, steps))

    @property
    def blocks(self) -> list[Blocks]:
        """Those of its surveys, for the estimate of memory."""
        return [blocks for _, passes in self._passes for each in passes for blocks in each.blocks]

    def survey(self, driver: Driver) -> None:
        """Find what the steps must know of whole images. Only then can the results be read."""
        for title, passes in self._passes:
            if findings := [text for each in passes for text in each.run(driver)]:
                self._notices.append(notice_of(title, findings))
