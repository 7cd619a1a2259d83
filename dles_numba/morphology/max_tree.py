"""A drop-in for `skimage.morphology.max_tree`."""

from ._forwarding import forward as _forward

__getattr__, __dir__ = _forward(__name__)
