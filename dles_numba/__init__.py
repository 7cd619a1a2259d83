"""Exact, fast morphology for color and gray images, with scikit-image's signatures.

Names are imported on first use, so that the command's help does not wait for Numba.
"""

import importlib as _importlib
import typing as _typing

__version__ = "0.3.0"

__all__ = [
    "accelerate",
    "alternating_filter",
    "area_closing",
    "area_opening",
    "ball",
    "binary_closing",
    "binary_dilation",
    "binary_erosion",
    "binary_opening",
    "black_tophat",
    "closing",
    "closing_by_reconstruction",
    "color",
    "convex_hull_image",
    "convex_hull_object",
    "diameter_closing",
    "diameter_opening",
    "diamond",
    "dilation",
    "disk",
    "ellipse",
    "erosion",
    "files",
    "flood",
    "flood_fill",
    "footprint_from_sequence",
    "footprint_rectangle",
    "gradient",
    "h_maxima",
    "h_minima",
    "isotropic_closing",
    "isotropic_dilation",
    "isotropic_erosion",
    "isotropic_opening",
    "label",
    "local_maxima",
    "local_minima",
    "max_tree",
    "max_tree_local_maxima",
    "medial_axis",
    "mirror_footprint",
    "morphology",
    "octagon",
    "octahedron",
    "opening",
    "opening_by_reconstruction",
    "pad_footprint",
    "reconstruction",
    "remove_small_holes",
    "remove_small_objects",
    "skeletonize",
    "star",
    "thin",
    "toggle_contrast",
    "white_tophat",
]

if _typing.TYPE_CHECKING:
    from . import color, files, morphology, ndimage as ndimage
    from ._accelerating.switch import accelerate
    from ._dropins.trees import max_tree
    from .morphology import (
        alternating_filter,
        area_closing,
        area_opening,
        ball,
        binary_closing,
        binary_dilation,
        binary_erosion,
        binary_opening,
        black_tophat,
        closing,
        closing_by_reconstruction,
        convex_hull_image,
        convex_hull_object,
        diameter_closing,
        diameter_opening,
        diamond,
        dilation,
        disk,
        ellipse,
        erosion,
        flood,
        flood_fill,
        footprint_from_sequence,
        footprint_rectangle,
        gradient,
        h_maxima,
        h_minima,
        isotropic_closing,
        isotropic_dilation,
        isotropic_erosion,
        isotropic_opening,
        label,
        local_maxima,
        local_minima,
        max_tree_local_maxima,
        medial_axis,
        mirror_footprint,
        octagon,
        octahedron,
        opening,
        opening_by_reconstruction,
        pad_footprint,
        reconstruction,
        remove_small_holes,
        remove_small_objects,
        skeletonize,
        star,
        thin,
        toggle_contrast,
        white_tophat,
    )
else:

    def __getattr__(name: str) -> _typing.Any:
        # `ndimage` is not in `__all__`: a star import would hide a program's own import of SciPy's.
        if name in ("color", "files", "morphology", "ndimage"):
            return _importlib.import_module(f".{name}", __name__)
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        home = "._accelerating.switch" if name == "accelerate" else ".morphology"
        globals()[name] = getattr(_importlib.import_module(home, __name__), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__, "ndimage"})
