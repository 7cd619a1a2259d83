"""The steps of "projected": filter per channel, then take the real pixel nearest to that."""

import copy

import numpy as np

from .._arguments.request import Image, Request
from .._engine.running import Images
from .._layout.window import Window
from .outputs import deliver, empty_like, writable
from .steps import Steps


def _channels_first(image: Image) -> Image:
    return np.moveaxis(image, -1, 0)


def _whole_nans(image: Image) -> Image:
    """A pixel with a NaN is missing, so none of its channels may count in the aim."""
    if image.dtype.kind != "f" or not np.isnan(image).any():
        return image
    return np.where(np.isnan(image).any(-1, keepdims=True), image.dtype.type(np.nan), image)


class ProjectedSteps(Steps):
    def __init__(self, request: Request, mask: Image | None = None) -> None:
        super().__init__(request, mask)
        if mask is not None:  # all channels of a pixel get the same flag
            self.mask = self.absent()[..., :1].repeat(mask.shape[-1], -1)
        gray = request.per_channel()
        if gray.fill is not None:
            self.request = copy.copy(request)
            self.request.fill = gray.fill = _whole_nans(gray.fill)
        self._per_channel = Steps(gray, None if self.mask is None else _channels_first(self.mask))

    def _aim(self, image: Image, window: Window, erodes: bool) -> Image:
        aim = empty_like(image)
        self._per_channel.apply(Images(image, aim, self.mask).each(_channels_first), window, erodes)
        return aim

    def _project(self, image: Image, out: Image, window: Window, erodes: bool) -> Image:
        """Return the per-channel result that was aimed at."""
        aim = self._aim(image, window, erodes)
        self.apply(Images(image, out, self.mask, aim=aim), window, erodes)
        return aim

    def _finish(self, image: Image, whole: Image, target: Image, out: Image | None) -> Image:
        if whole is not image and self.mask is not None:
            np.copyto(target, image, where=self.mask)
        return deliver(target, out)

    def filter(
        self, image: Image, out: Image | None, erodes: bool, mirrored: bool = False
    ) -> Image:
        window, whole, target = (
            self.request.element.window,
            _whole_nans(image),
            writable(image, out),
        )
        self._project(whole, target, window.mirrored if mirrored else window, erodes)
        return self._finish(image, whole, target, out)

    def there_and_back(self, image: Image, out: Image | None, erodes_first: bool) -> Image:
        window, whole, target = (
            self.request.element.window,
            _whole_nans(image),
            writable(image, out),
        )
        aim = self._project(whole, halfway := empty_like(image), window, erodes_first)
        aim = self._aim(aim, window.mirrored, not erodes_first)
        self.apply(
            Images(halfway, target, self.mask, aim=aim, own=whole),
            window.mirrored,
            not erodes_first,
        )
        return self._finish(image, whole, target, out)
