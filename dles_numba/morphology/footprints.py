"""A drop-in for `skimage.morphology.footprints`."""

from ._forwarding import forward as _forward

__getattr__, __dir__ = _forward(__name__)
