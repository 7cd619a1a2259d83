"""What `split` needs before its watershed: how deep a pixel lies in its object, and the peaks."""

from typing import Any

import numpy as np

from ..._jit.compiling import inline
from ..._jit.linking import routine
from ..tiles.keys import Plane
from .distances import Sites, add_site, nearest_site
from .watershed import BEYOND, Members, neighbor


@routine
def deepen_squares(
    members: Members, pitch: int, step: float, squares: Plane, sites: Sites, line: Plane
) -> None:
    """Take the squared distances to the outside one axis further. At first they are infinite.

    Each line through an object is treated alone, since its ends hide all that lies further.
    """
    spare = np.uint64(len(members.places))
    for start in range(spare):
        if neighbor(members, start, -pitch) != spare:
            continue
        count = length = 0
        if members.canvas[members.places[start] - pitch] != BEYOND:
            count = add_site(sites, count, -1, 0.0, step)
        pixel = start
        while pixel != spare:
            if squares[pixel] != np.inf:
                count = add_site(sites, count, length, squares[pixel], step)
            line[length], length = pixel, length + 1
            pixel = neighbor(members, pixel, pitch)
        if members.canvas[members.places[start] + length * pitch] != BEYOND:
            count = add_site(sites, count, length, 0.0, step)
        site = 0
        for at in range(length if count else 0):
            site, squares[np.uint64(line[at])] = nearest_site(sites, count, site, at, step)


@inline
def _has_deeper_neighbor(members: Members, depths: Plane, pixel: Any) -> bool:
    for offset in members.offsets:
        if depths[neighbor(members, pixel, offset)] > depths[pixel]:
            return True
    return False


@routine
def mark_peaks(
    members: Members,
    depths: Plane,
    order: Plane,
    height: float,
    labels: Plane,
    floods: Plane,
    queue: Plane,
    stop: Plane,
) -> None:
    """Label each marker with 1 plus its first pixel. `order` goes from the deepest pixel down.

    From each local peak that no flood has reached, a new flood takes all that lies at most `height`
    lower. If it meets an earlier flood, it hangs on a higher peak. Otherwise it is a regional
    maximum of the reconstruction. `floods` is 0 throughout, and the spare depth is NaN.
    """
    for top in order:
        if floods[top] or stop[0] or _has_deeper_neighbor(members, depths, top):
            continue
        floor, first, is_peak = depths[top] - height, np.uint64(top), True
        floods[top], queue[0], taken, count = top + 1, top, 0, 1
        while taken < count:
            pixel, taken = np.uint64(queue[np.uint64(taken)]), taken + 1
            first = min(first, pixel)
            for offset in members.offsets:
                other = neighbor(members, pixel, offset)
                if depths[other] >= floor and floods[other] != top + 1:
                    if floods[other]:
                        is_peak = False
                    else:
                        floods[other], queue[np.uint64(count)], count = top + 1, other, count + 1
        for index in range(count if is_peak else 0):
            labels[queue[index]] = first + np.uint64(1)
