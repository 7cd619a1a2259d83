"""Our further functions, for only those calls in which they do not differ from scikit-image's.

Each declines the cases that the manual lists as differences, and all that would warn or raise.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._errors import require
from ..._operators.connected.objects import skeleton
from ..._operators.images import Image, as_booleans, deliver, may_overlap, with_plain_booleans
from ..scikit_image import binary, extrema, objects, segmentation, shapes, trees
from ..scikit_image.extrema import reconstruction as reconstruct
from ..scipy import as_array, as_spacing, is_number, is_whole, require_total_order


def _require_plain(image: Any, kinds: str = "biuf", most_axes: int = 3) -> None:
    """Its compiled loops refuse arrays that are read-only, and read booleans as bytes."""
    require(type(image) is np.ndarray, "the image is no plain NumPy array")
    require(
        as_array(image, "image") is image and image.dtype.kind in kinds,
        f"the image has the dtype {image.dtype}",
    )
    require(image.flags.writeable and image.flags.aligned, "the image is read-only or unaligned")
    require(2 <= image.ndim <= most_axes and min(image.shape) > 2, "an unusual shape")
    require(with_plain_booleans(image) is image, "booleans that are not 0 or 1")


def _require_connectivity(connectivity: Any, image: Image) -> None:
    require(is_whole(connectivity) and 1 <= connectivity <= image.ndim, "an unusual connectivity")


def _require_neighbors(image: Image, footprint: Any, connectivity: Any) -> None:
    require(footprint is None, "a footprint in place of a connectivity")
    _require_connectivity(1 if connectivity is None else connectivity, image)


def _require_out(out: Any, image: Image, dtype: Any) -> None:
    is_fit = type(out) is np.ndarray and (out.shape, out.dtype) == (image.shape, dtype)
    require(out is None or (is_fit and out.flags.writeable), "an unusual out")
    require(out is None or out is image or not may_overlap(image, out), "an out within the image")


def label(label_image: Any, background: Any, return_num: Any, connectivity: Any) -> Any:
    _require_plain(label_image, "biu")
    _require_neighbors(label_image, None, connectivity)
    require(
        background is None or (is_whole(background) and abs(background) < 2**63),
        "an unusual background",
    )
    return objects.label(label_image, background, bool(return_num), connectivity)


def expand_labels(label_image: Any, distance: Any, spacing: Any) -> Any:
    _require_plain(label_image)
    require(is_number(distance) and label_image.any(), "an unusual distance, or no object")
    result = objects.expand_labels(label_image, distance, as_spacing(spacing, label_image.ndim))
    if label_image.flags.c_contiguous:
        return result
    return deliver(result, np.empty_like(label_image))  # theirs has the image's order of axes


def _has_tied_markers(image: Image, markers: Image, mask: Any) -> bool:
    """Tell whether two labels begin at one value. There its result follows its heap's layout."""
    is_marker = markers != 0 if mask is None else (markers != 0) & mask
    values, labels = image[is_marker], markers[is_marker]
    order = np.argsort(values)
    values, labels = values[order], labels[order]
    return bool(((values[1:] == values[:-1]) & (labels[1:] != labels[:-1])).any())


def watershed(
    image: Any,
    markers: Any,
    connectivity: Any,
    offset: Any,
    mask: Any,
    compactness: Any,
    watershed_line: Any,
) -> Any:
    require(not compactness and not watershed_line, "compactness or a watershed line")
    require(type(markers) is np.ndarray, "markers that are no array")
    _require_plain(image)
    _require_plain(markers, "iu")
    if mask is not None:
        _require_plain(mask, "b")
    _require_connectivity(connectivity, image)
    require(offset is None, "an offset")
    is_exact = image.dtype.kind == "f" or -(2**53) < int(image.min()) <= int(image.max()) < 2**53
    require(is_exact, "integers that it would round to float64")
    require(image.dtype.kind != "f" or not np.isnan(image.min()), "NaN")
    arrays = (each for each in (image, markers, mask) if each is not None)
    require(all(each.flags.c_contiguous for each in arrays), "an array that is not in C order")
    require(not _has_tied_markers(image, markers, mask), "markers of two labels at one value")
    return segmentation.watershed(image, markers, connectivity, mask=mask)


def local_maxima(
    image: Any, footprint: Any, connectivity: Any, indices: Any, allow_borders: Any
) -> Any:
    _require_plain(image)
    _require_neighbors(image, footprint, connectivity)
    require(image.dtype.kind != "f" or not np.isnan(image.min()), "NaN")
    return extrema.local_maxima(image, None, connectivity, indices, allow_borders)


def reconstruction(seed: Any, mask: Any, method: Any, footprint: Any, offset: Any) -> Any:
    for image in (seed, mask):
        _require_plain(image)
    require(mask.dtype != np.float32 or seed.dtype == np.float32, "a seed that would be rounded")
    require(
        offset is None and (footprint is None or type(footprint) is np.ndarray),
        "an offset or an unusual footprint",
    )
    require_total_order(seed, mask)
    result = reconstruct(seed, mask, method, footprint, channel_axis=None)
    # Theirs is the inside of a padded array. NumPy would add up a packed one in another order.
    margins = [1] * result.ndim if footprint is None else [side // 2 for side in footprint.shape]
    padded = np.empty(np.add(result.shape, np.multiply(margins, 2)), result.dtype)
    inside = padded[
        tuple(slice(n, n + side) for n, side in zip(margins, result.shape, strict=True))
    ]
    inside[...] = result
    return inside


def remove_small_objects(ar: Any, min_size: Any, connectivity: Any, max_size: Any, out: Any) -> Any:
    _require_plain(ar, "biu")
    _require_connectivity(connectivity, ar)
    _require_out(out, ar, ar.dtype)
    require(
        objects.is_left_out(min_size) and is_number(max_size) and max_size >= 0,
        "an unusual size",
    )
    if ar.dtype != bool:
        require(
            ar.dtype != np.uint64 and ar.min() >= 0 and 1 < ar.max() <= ar.size, "unusual labels"
        )
    return objects.remove_small_objects(ar, connectivity=connectivity, max_size=max_size, out=out)


def _isotropic(ours: Callable[..., Any], erodes: bool) -> Callable[..., Any]:
    def checked(image: Any, radius: Any, out: Any, spacing: Any) -> Any:
        _require_plain(image)
        _require_out(out, image, bool)
        require(is_number(radius) and 0 <= radius < 2**53, "an unusual radius")
        require(not image.all() if erodes else image.any(), "nothing to measure a distance to")
        return ours(np.ascontiguousarray(image), radius, out, as_spacing(spacing, image.ndim))

    return checked


isotropic_dilation = _isotropic(binary.isotropic_dilation, erodes=False)
isotropic_erosion = _isotropic(binary.isotropic_erosion, erodes=True)


def _on_tree(ours: Callable[..., Any], **fixed: Any) -> Callable[..., Any]:
    def checked(
        image: Any,
        connectivity: Any,
        parent: Any = None,
        tree_traverser: Any = None,
        **threshold: Any,
    ) -> Any:
        _require_plain(image, "iuf")
        _require_connectivity(connectivity, image)
        require(parent is None and tree_traverser is None, "a given tree")
        require(
            all(is_number(each) and abs(each) < 2**53 for each in threshold.values()),
            "an unusual threshold",
        )
        require_total_order(image)
        return ours(np.ascontiguousarray(image), connectivity=connectivity, **threshold, **fixed)

    return checked


max_tree, max_tree_local_maxima = map(_on_tree, (trees.max_tree, trees.max_tree_local_maxima))
area_opening = _on_tree(trees.area_opening, channel_axis=None)
area_closing = _on_tree(trees.area_closing, channel_axis=None)
diameter_opening = _on_tree(trees.diameter_opening, channel_axis=None)
diameter_closing = _on_tree(trees.diameter_closing, channel_axis=None)


def skeletonize(image: Any, method: Any) -> Any:
    _require_plain(image)
    require(method in (None, "lee") or (method == "zhang" and image.ndim == 2), "an unusual method")
    return np.ascontiguousarray(skeleton(as_booleans(image), method == "lee", may_erase=True))


def thin(image: Any, max_num_iter: Any) -> Any:
    _require_plain(image, most_axes=2)
    require(
        max_num_iter is None or (is_whole(max_num_iter) and max_num_iter >= 0),
        "an unusual max_num_iter",
    )
    return np.ascontiguousarray(shapes.thin(image, max_num_iter))


def medial_axis(image: Any, mask: Any, return_distance: Any, rng: Any) -> Any:
    _require_plain(image, most_axes=2)
    # A generator would have moved on, if the call were passed on halfway.
    require(mask is None and (rng is None or is_whole(rng)), "a mask or a generator")
    return shapes.medial_axis(image, None, return_distance, rng=rng)


def convex_hull_image(
    image: Any, offset_coordinates: Any, tolerance: Any, include_borders: Any
) -> Any:
    _require_plain(image, most_axes=2)
    require(image.dtype.kind == "b" or image.itemsize == 1, "values beyond 8 bits")
    require(offset_coordinates and image.any(), "a hull that may have no area")
    return shapes.convex_hull_image(image, True, tolerance, include_borders)


def convex_hull_object(image: Any, connectivity: Any) -> Any:
    _require_plain(image, "biu", most_axes=2)
    _require_connectivity(connectivity, image)
    return shapes.convex_hull_object(image, connectivity=connectivity)
