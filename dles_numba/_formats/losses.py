"""What an output cannot keep. A writer says which parts of a description it has a place for."""

import enum
from collections.abc import Iterator, Mapping, Sequence

from .._image.info import ImageInfo

COLLISIONS = "some valid results equal the nodata value"


class Aspect(enum.Enum):
    PLACE = "its georeferencing"
    POSITION = "its position"
    UNITLESS_STEPS = "its scale and position, which have no unit of length"
    NAMES = "its channel names"
    CALIBRATION = "the scale and offset of its values"
    UNIT = "the unit of its values"
    VALIDITY = "which pixels are invalid"
    LEVELS = "its lower levels"
    PROFILE = "its color profile"
    ORIENTATION = "its orientation"


def lost_aspects(infos: Sequence[ImageInfo], *kept: Aspect) -> list[str]:
    return [
        aspect.value
        for aspect in Aspect
        if aspect not in kept and any(_has(info)[aspect] for info in infos)
    ]


def _has(info: ImageInfo) -> Mapping[Aspect, object]:
    grid, channels = info.grid, info.channels
    return {
        Aspect.PLACE: grid.place,
        Aspect.POSITION: any(grid.position.values()),
        Aspect.UNITLESS_STEPS: set(grid.steps) & set("ZYX") - set(grid.microns),
        Aspect.NAMES: any(channels.names) and not channels.color,
        Aspect.CALIBRATION: not all(each.is_plain for each in info.calibrations),
        Aspect.UNIT: any(each.unit for each in info.calibrations),
        Aspect.VALIDITY: info.is_masked,
        Aspect.LEVELS: info.levels,
        Aspect.PROFILE: channels.profile,
        Aspect.ORIENTATION: info.orientation != 1,
    }


def loss_notices(format_name: str, lost: Mapping[str, str]) -> Iterator[str]:
    """`lost` has each thing with the suffix of an output that would keep it."""
    for suffix in dict.fromkeys(lost.values()):
        things = " or ".join(thing for thing in lost if lost[thing] == suffix)
        yield f"{format_name} cannot hold {things}; a {suffix} would"
