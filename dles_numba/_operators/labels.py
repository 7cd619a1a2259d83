"""The operators on label images, whose objects grow and shrink without eating each other."""

import numpy as np

from .._engine import running
from .._engine.label_pipeline import with_distances
from .basics import Basics
from .images import Image, deliver, writable


class LabelBasics(Basics):
    def filter(
        self, image: Image, out: Image | None, erodes: bool, mirrored: bool = False
    ) -> Image:
        request, window = self.request, self.request.element.window
        window = window.mirrored if mirrored else window
        if not erodes:
            window = with_distances(window, request.spacing)
        recipe, target = request.recipe, writable(image, out)
        if request.fill is not None:
            recipe = recipe._replace(fill=request.fill.tobytes())
        running.apply(running.Images(image, target, self.mask), window, recipe, erodes)
        return deliver(target, out)

    def there_and_back(self, image: Image, out: Image | None, erodes_first: bool) -> Image:
        result = super().there_and_back(image, writable(image, out), erodes_first)
        if not erodes_first:  # the erosion has also parted the objects that touch
            np.copyto(result, image, where=image != 0)
        return deliver(result, out)
