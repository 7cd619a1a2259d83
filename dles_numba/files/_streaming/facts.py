"""What a run has understood of one image, as `dles info` shows it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .._formats.document import Page
from .filtering import BlockFilter


class Facts(NamedTuple):
    name: str  # within its input
    shape: tuple[int, ...]
    dtype: str
    axes: str
    color: list[int]  # the bands or channels that are filtered as one pixel
    alpha: int | None
    nodata: Any
    mask: bool
    scale: Mapping[str, Any]  # by axis, the step from one pixel to the next and its unit


def facts_of(
    name: str,
    axes: str,
    shape: Sequence[int],
    page: Page,
    apply: BlockFilter,
    scale: Mapping[str, tuple[float, str]],
) -> Facts:
    color, alpha, is_coverage = apply.bands
    # JSON has no NaN and no infinity.
    values = (
        [] if page.nodata is None else [n if n - n == 0 else str(n) for n in page.nodata.tolist()]
    )
    return Facts(
        name,
        tuple(map(int, shape)),
        page.samples.dtype.name,
        axes.lower(),
        list(color),
        alpha,
        values[0] if len(values) == 1 else values or None,
        page.has_invalid or is_coverage,
        {
            axis.lower(): {"step": step, "unit": unit}
            for axis, (step, unit) in scale.items()
            if axis in axes
        },
    )
