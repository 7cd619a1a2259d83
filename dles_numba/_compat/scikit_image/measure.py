"""`regionprops_table`. The usual properties are ours, and scikit-image adds any others."""

import functools
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._engine.regions.measuring import eccentricities, sums_of
from ..._kernels.regions.measuring import MARGIN
from ..._operators.images import Image, values_and_mask
from ..._workers import lazy

_STATISTICS = "mean", "min", "max", "std"


class _Objects:
    """The properties of all objects, each with a row for an object."""

    def __init__(
        self, labels: Image, intensities: Image | None, spacing: Image, wanted: Sequence[str]
    ) -> None:
        self._spacing, self._ndim = spacing, labels.ndim
        self._has_intensities = intensities is not None
        self._has_channels = np.ndim(intensities) > labels.ndim  # type: ignore[arg-type]
        self._has_perimeter = labels.ndim == 2 and spacing[0] == spacing[1]
        channels = []
        if intensities is not None and any(name.startswith("intensity") for name in wanted):
            channels = (
                list(np.moveaxis(intensities, -1, 0)) if self._has_channels else [intensities]
            )
        around = np.pad(labels, MARGIN) if self._has_perimeter and "perimeter" in wanted else None
        self._sums = sums_of(labels, channels, [0] * labels.ndim, around)

    @lazy
    def _axes(self) -> Image:
        return self._sums.axes(np.diag(self._spacing))

    @lazy
    def _statistics(self) -> dict[str, Image]:
        return self._sums.statistics()

    def _intensity(self, name: str) -> Image:
        """As in scikit-image, one NaN makes the whole object's NaN."""
        is_whole = self._statistics["count"] == self._sums.sizes[:, np.newaxis]
        values = np.where(is_whole, self._statistics[name], np.nan)
        return values if self._has_channels else values[:, 0]

    def formulas(self) -> dict[str, Callable[[], Image]]:
        sums, pixel = self._sums, math.prod(self._spacing)
        box_sizes = (sums.last + 1 - sums.first).prod(-1)
        formulas: dict[str, Callable[[], Image]] = {
            "label": lambda: sums.labels.astype(int),
            "num_pixels": lambda: sums.sizes.astype(int),
            "area": lambda: sums.sizes * pixel,
            "bbox": lambda: np.hstack([sums.first, sums.last + 1]).astype(int),
            "area_bbox": lambda: box_sizes * pixel,
            "extent": lambda: sums.sizes / box_sizes,
            "equivalent_diameter_area": lambda: (
                (2 * self._ndim * sums.sizes * pixel / math.pi) ** (1 / self._ndim)
            ),
            "centroid": lambda: sums.centroids() * self._spacing,
            "axis_major_length": lambda: self._axes[:, 0],
            "axis_minor_length": lambda: self._axes[:, -1],
        }
        if self._ndim == 2:
            formulas["eccentricity"] = lambda: eccentricities(self._axes)
        if self._has_perimeter:
            formulas["perimeter"] = lambda: sums.perimeters(*self._spacing)
        for name in _STATISTICS if self._has_intensities else ():
            formulas[f"intensity_{name}"] = functools.partial(self._intensity, name)
        return formulas


def _is_usual(labels: Image, intensities: Image | None, spacing: Image) -> bool:
    """For anything else, scikit-image has an answer or an error."""
    if labels.dtype.kind not in "iu" or labels.ndim not in (2, 3) or not labels.size:
        return False
    if spacing.shape not in ((), (labels.ndim,)) or spacing.dtype.kind not in "iuf":
        return False
    return bool(np.isfinite(spacing).all()) and (
        intensities is None
        or (
            (labels.shape in (intensities.shape, intensities.shape[:-1]))
            and intensities.dtype.kind in "biuf"
        )
    )


def regionprops_table(
    label_image: ArrayLike,
    intensity_image: ArrayLike | None = None,
    properties: Iterable[str] = ("label", "bbox"),
    *,
    cache: bool = True,
    separator: str = "-",
    extra_properties: Iterable[Callable[..., Any]] | None = None,
    spacing: Any = None,
) -> dict[str, Image]:
    """Measure each labeled object, and return the columns of a table.

    The values are those of `skimage.measure.regionprops_table`, apart from rounding errors.

    Parameters
    ----------
    label_image : array_like of int
        With two or three axes. Only labels above 0 count.
    intensity_image : array_like, optional
        With the same shape, and perhaps a last axis of channels. A pixel that is masked in either
        image belongs to no object.
    properties : iterable of str, optional
        These are fast: label, num_pixels, area, bbox, area_bbox, extent, centroid, perimeter,
        equivalent_diameter_area, axis_major_length, axis_minor_length, eccentricity, and
        intensity_mean, intensity_min, intensity_max and intensity_std.
        scikit-image computes any of its others.
    cache : bool, optional
        Whether scikit-image keeps what several of its properties share.
    separator : str, optional
        It joins a property's name and its indices, as in "centroid-0".
    extra_properties : iterable of callables, optional
        Functions of an object's mask, and perhaps of its intensities, as in scikit-image.
    spacing : float or sequence of float, optional
        The distance between pixels along each axis.

    Returns
    -------
    dict of str to ndarray
        Each column has a row for each label, in rising order. `pandas.DataFrame` takes it as it is.

    Examples
    --------
    >>> table = regionprops_table([[4, 4, 0, 9]], [[1, 2, 3, 4]], ["area", "intensity_mean"])
    >>> table["area"].tolist(), table["intensity_mean"].tolist()
    ([2.0, 1.0], [1.5, 4.0])
    """
    labels, mask = values_and_mask(np.asanyarray(label_image))
    intensities, invalid = (
        (None, None) if intensity_image is None else values_and_mask(np.asanyarray(intensity_image))
    )
    steps, names = np.asarray(1 if spacing is None else spacing), list(properties)
    formulas: dict[str, Callable[[], Image]] = {}
    if _is_usual(labels, intensities, steps):
        for flags in (each for each in (mask, invalid) if each is not None):
            labels = labels * ~flags.reshape(*labels.shape, -1).any(-1)
        positive = labels.clip(0) if labels.min() < 0 else labels
        steps = np.broadcast_to(steps, labels.ndim).astype(float)
        formulas = _Objects(positive, intensities, steps, names).formulas()

    theirs: dict[str, Image] = {}
    others = [name for name in names if name not in formulas]
    if others or extra_properties or not formulas:
        from skimage import measure

        options = {"cache": cache, "extra_properties": extra_properties, "spacing": spacing}
        theirs = measure.regionprops_table(
            labels, intensities, others, separator=separator, **options
        )
    table: dict[str, Image] = {}
    for name in dict.fromkeys(names):
        if name not in formulas:
            pattern = rf"{re.escape(name)}({re.escape(separator)}\d+)*"
            table |= {key: column for key, column in theirs.items() if re.fullmatch(pattern, key)}
        elif (values := formulas[name]()).ndim == 1:
            table[name] = values
        else:
            table |= {f"{name}{separator}{n}": column for n, column in enumerate(values.T)}
    return table | theirs
