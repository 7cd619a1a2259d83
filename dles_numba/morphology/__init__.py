"""A drop-in for `skimage.morphology`.

The names that come from this package below are ours. Every other name is scikit-image's own.
All but the operators are imported on first use.
"""

import importlib as _importlib
import typing as _typing

from .._operators.connected.filters import *  # noqa: F403
from .._operators.local import *  # noqa: F403
from .._operators.ranks import *  # noqa: F403
from ._forwarding import forward as _forward

if _typing.TYPE_CHECKING:
    from skimage.morphology import (
        ball as ball,
        diamond as diamond,
        disk as disk,
        ellipse as ellipse,
        footprint_from_sequence as footprint_from_sequence,
        footprint_rectangle as footprint_rectangle,
        mirror_footprint as mirror_footprint,
        octagon as octagon,
        octahedron as octahedron,
        pad_footprint as pad_footprint,
        remove_objects_by_distance as remove_objects_by_distance,
        star as star,
    )

    from .._compat.scikit_image.binary import (
        binary_closing as binary_closing,
        binary_dilation as binary_dilation,
        binary_erosion as binary_erosion,
        binary_opening as binary_opening,
        isotropic_closing as isotropic_closing,
        isotropic_dilation as isotropic_dilation,
        isotropic_erosion as isotropic_erosion,
        isotropic_opening as isotropic_opening,
    )
    from .._compat.scikit_image.extrema import (
        h_maxima as h_maxima,
        h_minima as h_minima,
        local_maxima as local_maxima,
        local_minima as local_minima,
        reconstruction as reconstruction,
    )
    from .._compat.scikit_image.measure import regionprops_table as regionprops_table
    from .._compat.scikit_image.objects import (
        expand_labels as expand_labels,
        fill_holes as fill_holes,
        flood as flood,
        flood_fill as flood_fill,
        label as label,
        remove_small_holes as remove_small_holes,
        remove_small_objects as remove_small_objects,
        sieve as sieve,
    )
    from .._compat.scikit_image.old_footprints import (
        cube as cube,
        rectangle as rectangle,
        square as square,
    )
    from .._compat.scikit_image.segmentation import (
        clear_border as clear_border,
        split as split,
        watershed as watershed,
    )
    from .._compat.scikit_image.shapes import (
        convex_hull_image as convex_hull_image,
        convex_hull_object as convex_hull_object,
        medial_axis as medial_axis,
        skeletonize as skeletonize,
        thin as thin,
    )
    from .._compat.scikit_image.trees import (
        area_closing as area_closing,
        area_opening as area_opening,
        diameter_closing as diameter_closing,
        diameter_opening as diameter_opening,
        max_tree as max_tree,
        max_tree_local_maxima as max_tree_local_maxima,
    )
else:
    # As in scikit-image, this name is the function's, so its submodule is imported first.
    _importlib.import_module(".max_tree", __name__)
    del max_tree
    __getattr__, __dir__ = _forward(__name__)
