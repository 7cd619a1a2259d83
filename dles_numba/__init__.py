"""Exact, fast morphology for color and gray images, with scikit-image's signatures.

Names are imported on first use, so that the command's help does not wait for Numba.
"""

import importlib as _importlib
import typing as _typing

__version__ = "0.5.0"

if _typing.TYPE_CHECKING:
    from . import (
        color as color,
        files as files,
        morphology as morphology,
        ndimage as ndimage,
        steps as steps,
    )
    from ._compat.accelerate.switch import accelerate as accelerate
    from ._compat.scikit_image.trees import max_tree as max_tree
    from ._operators.connected.filters import *  # noqa: F403
    from ._operators.local import *  # noqa: F403
    from ._operators.ranks import *  # noqa: F403
    from .morphology import (
        area_closing as area_closing,
        area_opening as area_opening,
        ball as ball,
        binary_closing as binary_closing,
        binary_dilation as binary_dilation,
        binary_erosion as binary_erosion,
        binary_opening as binary_opening,
        clear_border as clear_border,
        convex_hull_image as convex_hull_image,
        convex_hull_object as convex_hull_object,
        diameter_closing as diameter_closing,
        diameter_opening as diameter_opening,
        diamond as diamond,
        disk as disk,
        ellipse as ellipse,
        expand_labels as expand_labels,
        fill_holes as fill_holes,
        flood as flood,
        flood_fill as flood_fill,
        footprint_from_sequence as footprint_from_sequence,
        footprint_rectangle as footprint_rectangle,
        h_maxima as h_maxima,
        h_minima as h_minima,
        isotropic_closing as isotropic_closing,
        isotropic_dilation as isotropic_dilation,
        isotropic_erosion as isotropic_erosion,
        isotropic_opening as isotropic_opening,
        label as label,
        local_maxima as local_maxima,
        local_minima as local_minima,
        max_tree_local_maxima as max_tree_local_maxima,
        medial_axis as medial_axis,
        mirror_footprint as mirror_footprint,
        octagon as octagon,
        octahedron as octahedron,
        pad_footprint as pad_footprint,
        reconstruction as reconstruction,
        regionprops_table as regionprops_table,
        remove_small_holes as remove_small_holes,
        remove_small_objects as remove_small_objects,
        sieve as sieve,
        skeletonize as skeletonize,
        split as split,
        star as star,
        thin as thin,
        watershed as watershed,
    )
    from .steps import threshold as threshold, unmix as unmix
else:
    from ._table import OPERATORS as _OPERATORS

    _FURTHER = """
        accelerate ball binary_closing binary_dilation binary_erosion binary_opening color
        convex_hull_image diamond disk ellipse expand_labels files flood flood_fill
        footprint_from_sequence footprint_rectangle isotropic_closing isotropic_dilation
        isotropic_erosion isotropic_opening local_maxima local_minima max_tree
        max_tree_local_maxima medial_axis mirror_footprint morphology octagon octahedron
        pad_footprint reconstruction regionprops_table star watershed
    """
    # `ndimage` and `steps` are not listed: a star import would hide a program's own of that name.
    __all__ = sorted({*_OPERATORS, *_FURTHER.split()})

    def __getattr__(name: str) -> _typing.Any:
        if name in ("color", "files", "morphology", "ndimage", "steps"):
            return _importlib.import_module(f".{name}", __name__)
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        home = "._compat.accelerate.switch" if name == "accelerate" else ".morphology"
        # An operator that has no function of its own has the one that is made from its row.
        found = getattr(_importlib.import_module(home, __name__), name, None)
        globals()[name] = found or getattr(__getattr__("steps"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__, "ndimage", "steps"})
