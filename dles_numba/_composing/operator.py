"""An operator on one array in memory: its mask, its fourth channel, and its composition."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arguments.checks import white
from .._arguments.images import values_and_mask
from .._arguments.request import Image, Request
from .._arguments.values import check_values
from .._errors import warn_caller
from .outputs import empty_like, empty_with_mask, may_overlap, with_mask
from .projected import ProjectedSteps
from .steps import Steps


class Operator(NamedTuple):
    compose: Callable[[Steps, Image, Image | None], Image]
    depth: int
    """How many radii of the footprint a value can travel."""
    is_difference: bool = False
    is_global: bool = False
    """Whether a value can travel any distance along the footprint's axes."""
    further_bytes: int = 0
    """The bytes for each sample that a global operator needs beyond those of a reconstruction."""

    def halo(self, request: Request, axis: int) -> int:
        """Return how far beyond a block the input can affect its output."""
        return self.depth * request.radius(axis)

    def on_block(self, image: Image, request: Request, out: Image | None = None) -> Image:
        """Run on a plain or masked array that fits `request`."""
        values, mask = values_and_mask(image)
        if mask is None:
            result, new_mask = empty_like(values) if out is None else np.asarray(out), None
        elif out is None:
            result, new_mask = empty_with_mask(values)
            new_mask[...] = mask
        else:
            result, new_mask = np.asarray(out), mask.copy()
        # Threads read the original mask faster than a copy that another core has just written.
        self.on_samples(values, mask, request, result, protects_out=out is not None)
        return with_mask(result if out is None else out, new_mask, image)

    def on_samples(
        self,
        image: Image,
        mask: Image | None,
        request: Request,
        out: Image,
        protects_out: bool = False,
        warn: Callable[[str], None] = warn_caller,
    ) -> None:
        """Fill `out`. With `protects_out`, an image that is refused leaves it untouched."""
        if not image.size:
            return
        image, out = request.arrange(image), request.arrange(out)
        mask = None if mask is None else request.arrange(mask)
        if request.alpha == "band" and request.is_color and not request.is_projected:
            image = image.copy() if may_overlap(image, out) else image
            for index, part in (
                (np.s_[..., :3], request.for_colors()),
                (np.s_[..., 3], request.for_fourth_channel()),
            ):
                part_mask = None if mask is None else mask[index]
                check_values(part, image[index], part_mask, protects_out, warn)
                self.compose(Steps(part, part_mask), image[index], out[index])
            return

        alpha, stored_alpha = request.channels(3, 4), None
        if (opaque := with_opaque_hidden_alpha(request, image, mask)) is not image:
            image, stored_alpha = opaque, image[alpha].copy()
        absent = _with_transparent(request, image, mask) if request.alpha == "mask" else mask
        check_values(request, image, absent, protects_out, warn)
        self.compose(
            (ProjectedSteps if request.is_projected else Steps)(request, absent), image, out
        )
        if mask is not None and stored_alpha is not None:
            np.copyto(out[alpha], stored_alpha, "unsafe", mask[alpha])


def _hides_alpha_alone(request: Request, mask: Image) -> bool:
    """Tell whether some pixel has its alpha masked, but not its colors.

    Under "channelwise" that matters only if alpha decides which pixels take part.
    """
    if not request.is_color:
        return request.alpha in ("shape", "mask") and bool(mask[3].any())
    if mask.shape[-1] == request.colors or not mask.strides[-1]:
        return False
    if mask.flags.c_contiguous:  # a pixel's four flags are one word
        alone = np.array([0, 0, 0, 1], bool).view(np.uint32)
        return bool((mask.view(np.uint32) == alone).any())
    return bool((mask[..., 3] > mask[..., :3].any(-1)).any())


def with_opaque_hidden_alpha(request: Request, image: Image, mask: Image | None) -> Image:
    """Make alpha opaque where only it is masked, so that its hidden value cannot spread."""
    if mask is None or not _hides_alpha_alone(request, mask):
        return image
    image, alpha = image.copy(), request.channels(3, 4)
    image[alpha][mask[alpha]] = white(image.dtype)
    return image


def _with_transparent(request: Request, image: Image, mask: Image | None) -> Image:
    is_transparent = image[request.channels(3, 4)] == 0
    return np.broadcast_to(is_transparent if mask is None else is_transparent | mask, image.shape)
