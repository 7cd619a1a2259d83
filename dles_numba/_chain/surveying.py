"""The passes over an input that come before its output is written."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

from .._errors import RefusedValueError
from .._image.info import Channels
from .._image.lazy import Block, Box, LazyImage
from .._image.nodata import by_pixel
from .._operators.surveys import Survey
from .._run.blocks import Blocks, Limits, Sink
from .._run.driver import Driver
from .filtered import BlockStep, Subject, Tally

_MOST_TOLD = 4
_NODATA_OF_MASKS = ((0,), (1,), (255,))


def _blocks(image: LazyImage, limits: Limits) -> Blocks:
    """Any box will do that has whole pixels."""
    info = image.info
    unit = [info.sample_count if n == info.channels.axis else 1 for n in range(len(info.shape))]
    sides = [
        min(max(pair), max(n, 1)) for *pair, n in zip(unit, image.unit, info.shape, strict=True)
    ]
    return Blocks(image, Sink(sides), limits)


class StepSurvey:
    """The survey of one step, over images that share its conclusions, as a plate's fields do."""

    def __init__(self, inputs: Sequence[tuple[BlockStep, LazyImage]], limits: Limits) -> None:
        self._steps = [step for step, _ in inputs]
        self.blocks = [_blocks(image, limits) for _, image in inputs]

    def _pass(self, driver: Driver, surveys: Mapping[Subject, Survey] | None) -> dict[Subject, Any]:
        first, tallies, found = self._steps[0], dict[Subject, Tally](), dict[Subject, Any]()
        plane = first.info.length("Y") * first.info.length("X") if first.is_by_planes else math.inf

        def survey_of(subject: Subject) -> Any:
            return first.survey if surveys is None else surveys[subject]

        def take(measured: Mapping[Subject, Tally]) -> bool:
            for subject, tally in measured.items():
                tallies[subject] = tally.joined(tallies.get(subject), survey_of(subject))
                # The histograms of thousands of planes would fill the memory, so none waits.
                if tallies[subject].pixels == plane:
                    found[subject] = survey_of(subject).conclude(tallies.pop(subject).summary)
            return False

        for step, blocks in zip(self._steps, self.blocks, strict=True):
            driver.survey(blocks, functools.partial(step.measure, surveys), take)
        return found | {each: survey_of(each).conclude(tallies[each].summary) for each in tallies}

    def run(self, driver: Driver) -> list[str]:
        """Give the steps their findings, and return those as texts."""
        findings = self._pass(driver, None)
        while further := {key: each for key, each in findings.items() if isinstance(each, Survey)}:
            findings |= self._pass(driver, further)
        for step in self._steps:
            step.findings = findings
        values, survey = self._steps[0].values, self._steps[0].survey
        told = sorted(findings, key=lambda each: each[::-1]) if survey and survey.title else []
        return [values.as_text(findings[each], each.channels) for each in told]


def pooled(
    steps: Sequence[BlockStep], images: Sequence[LazyImage], limits: Limits
) -> list[StepSurvey]:
    """Images of one kind are surveyed together, so that their results can be compared."""
    pools: dict[object, list[tuple[BlockStep, LazyImage]]] = {}
    for step, image in zip(steps, images, strict=True):
        info, axis = step.info, step.info.channel_axis
        channels = info.channels.color, info.channels.names, axis is not None and info.shape[axis]
        kind = info.quantity, info.dtype, info.calibrations, channels
        if step.survey:
            pools.setdefault(step if step.bound.call.is_volume is False else kind, []).append(
                (step, image)
            )
    return [StepSurvey(each, limits) for each in pools.values()]


def notice_of(title: str, findings: Sequence[str]) -> str:
    if len(findings) <= _MOST_TOLD:
        return f"{title} is {', '.join(findings)}"
    lowest, highest = min(findings, key=float), max(findings, key=float)
    return f"{title}s of its {len(findings)} planes or channels range from {lowest} to {highest}"


def _valid_extremes(channels: Channels, box: Box, block: Block) -> tuple[set[Any], bool]:
    """Also tell whether any pixel is invalid."""
    assert block.invalid is not None
    valid = block.pixels[~by_pixel(block.invalid, channels)]
    return {valid.min(), valid.max()} if valid.size else set(), valid.size < block.pixels.size


class MaskCheck:
    """Refuses a mask whose background is declared as nodata, since its objects could not change.

    For nearly every other image, it stops at the first block.
    """

    def __init__(self, image: LazyImage, limits: Limits) -> None:
        self._info, self.blocks = image.info, [_blocks(image, limits)]

    @staticmethod
    def applies_to(image: LazyImage) -> bool:
        return image.info.nodata in _NODATA_OF_MASKS and not image.info.has_mask

    def run(self, driver: Driver) -> list[str]:
        values, has_invalid = set[Any](), False

        def take(found: tuple[set[Any], bool]) -> bool:
            nonlocal has_invalid
            values.update(found[0])
            has_invalid |= found[1]
            return len(values) > 1

        driver.survey(self.blocks[0], functools.partial(_valid_extremes, self._info.channels), take)
        if len(values) == 1 and has_invalid:
            raise RefusedValueError(
                f"all its valid pixels are {values.pop()}, and the others have the nodata value "
                f"{self._info.nodata[0]}, so nothing could change; if it is a mask, pass "
                "--nodata none"
            )
        return []
