"""Slow, plain morphology, written from the paper. It imports nothing from the package.

Values and hues are exact fractions; only a distance is ever rounded.
"""

import functools
import itertools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np


class Color(NamedTuple):
    hi: Fraction
    lo: Fraction
    hue: Fraction  # in turns

    @property
    def chroma(self):
        return self.hi - self.lo

    @property
    def luminance(self):
        return self.hi + self.lo


@functools.cache
def to_color(rgb):
    red, green, blue = rgb
    hi, lo = max(rgb), min(rgb)
    if hi == lo:
        hue = Fraction(0)
    elif hi == red:
        hue = Fraction(green - blue) / (6 * (hi - lo))
    elif hi == green:
        hue = Fraction(blue - red) / (6 * (hi - lo)) + Fraction(1, 3)
    else:
        hue = Fraction(red - green) / (6 * (hi - lo)) + Fraction(2, 3)
    return Color(hi, lo, hue % 1)


def to_rgb(color):
    sector, part = divmod(color.hue * 6, 1)
    hi, lo = color.hi, color.lo
    up, down = lo + part * color.chroma, hi - part * color.chroma
    return [
        (hi, up, lo), (down, hi, lo), (lo, hi, up), (lo, down, hi), (up, lo, hi), (hi, lo, down)
    ][sector]  # fmt: skip


def supremum(colors):
    """The largest eigenvalue, then the largest one whose eigenvector is another."""
    top = max(colors, key=lambda color: color.hi)
    lo = max(color.lo if color.hue == top.hue else color.hi for color in colors)
    return Color(top.hi, lo, top.hue if lo < top.hi else Fraction(0))


def turns_between(first, second):
    forward = (first.hue - second.hue) % 1
    return min(forward, 1 - forward)


def distance_between(first, second, distance, unit=1):
    angle = 2 * math.pi * float(turns_between(first, second))

    def in_units(value):
        """Python rounds the quotient of two integers only once, as it does a fraction."""
        (top, bottom), (unit_top, unit_bottom) = value.as_integer_ratio(), unit.as_integer_ratio()
        top, bottom = abs(top * unit_bottom), bottom * unit_top
        return top / bottom if top < bottom * 10**100 else 1e100

    luminance = in_units(first.luminance - second.luminance)
    chroma = in_units(first.chroma - second.chroma)
    if distance == "1h":
        return luminance + chroma + chroma / 2 * angle
    chromas = in_units(first.chroma) * in_units(second.chroma)
    radial = math.sqrt(chroma**2 + 4 * chromas * math.sin(angle / 2) ** 2)
    return radial + luminance if distance == "mhyab" else math.hypot(radial, luminance)


class Candidate(NamedTuple):
    """A pixel of a window; for an erosion, with all values negated."""

    rgb: tuple  # the exact values that it is ordered by
    stored: tuple  # with alpha


def nearest_to_supremum(candidates, distance):
    colors = {each: to_color(each.rgb) for each in candidates}
    top = supremum(colors.values())
    unit = min(top.hi - color.lo for color in colors.values())
    if unit == 0:
        return max((c for c in candidates if colors[c] == top), key=lambda c: c.stored).stored
    distances = [distance_between(top, color, distance, unit) for color in colors.values()]
    least = min(distances)
    limit = least + 1e-12 * (least + float(Fraction(top.chroma) / unit))

    def cascade(candidate):
        color = colors[candidate]
        angle, turn = turns_between(color, top), (color.hue - top.hue) % 1
        return color.luminance, color.chroma, -angle, turn, candidate.stored

    tied = [each for each, own in zip(colors, distances, strict=True) if own <= limit]
    return max(tied, key=cascade).stored


def nearest_to_reference(candidates, reference, sign):
    def order(candidate):
        square = sum((v - sign * r) ** 2 for v, r in zip(candidate.rgb, reference, strict=True))
        red, green, *rest = candidate.stored
        return -sign * square, green, red, *rest

    return max(candidates, key=order).stored


@functools.lru_cache(maxsize=None, typed=True)
def exact(value):
    """A float within 2 ulps of k/65535 counts as exactly that."""
    if not isinstance(value, np.floating):
        return int(value)
    value = np.float32(value) if value.itemsize == 2 else value
    fraction = Fraction(float(value))
    on_grid = Fraction(round(fraction * 65535), 65535)
    ulp = Fraction(math.ulp(float(value)) if value.itemsize == 8 else float(np.spacing(abs(value))))
    return on_grid if abs(fraction - on_grid) <= 2 * ulp else fraction


def extreme(dtype, sign):
    if dtype.kind == "f":
        return sign * np.inf
    if dtype.kind == "b":
        return sign > 0
    return np.iinfo(dtype).max if sign > 0 else np.iinfo(dtype).min


def saturate(value, dtype):
    if dtype.kind == "f":
        return value
    return min(max(value, extreme(dtype, -1)), extreme(dtype, 1))


@functools.cache
def source_index(position, length, mode):
    """Walk back into the image, or return None for the modes that have values of their own."""
    while not 0 <= position < length:
        if mode == "nearest" or (mode == "mirror" and length == 1):
            position = 0 if position < 0 else length - 1
        elif mode == "wrap":
            position %= length
        elif mode == "reflect":
            position = -position - 1 if position < 0 else 2 * length - 1 - position
        elif mode == "mirror":
            position = -position if position < 0 else 2 * length - 2 - position
        else:
            return None
    return position


def cells(footprint, structure, ndim, mirrored):
    """List each cell's offset from the output pixel, and its lift."""
    footprint = np.asarray(footprint)
    listed = []
    for index in zip(*np.nonzero(footprint), strict=True):
        offset = [int(i) - (n - 1) // 2 for i, n in zip(index, footprint.shape, strict=True)]
        offset = [0] * (ndim - footprint.ndim) + [-each if mirrored else each for each in offset]
        listed.append((offset, 0 if structure is None else np.asarray(structure)[index].item()))
    return listed


def _choose_gray(window, dtype, sign):
    def lifted(value, lift):
        if dtype.kind == "f":
            return value + dtype.type(sign * lift)
        return saturate(int(value) + sign * int(lift), dtype)

    values = [lifted(*pair) for pair in window]
    return max(values) if sign > 0 else min(values)


def _choose_color(window, dtype, sign, method, distance, reference):
    is_float = dtype.kind == "f"
    for value, _ in window:
        if sign * float(value[0]) == np.inf:
            return value
    finite = {(tuple(value), lift) for value, lift in window if np.isfinite(value[0])}
    if not finite:
        return window[0][0]

    candidates = set()
    for value, lift in finite:
        lift = dtype.type(lift) if is_float else int(lift)
        stored = [sign * (each if is_float else int(each)) for each in value]
        rgb = tuple(sign * exact(each) + exact(lift) for each in value[:3])
        candidates.add(Candidate(rgb, (*(each + lift for each in stored[:3]), *stored[3:])))
    if method == "dles":
        winner = nearest_to_supremum(candidates, distance)
    elif method == "reference":
        winner = nearest_to_reference(candidates, reference, sign)
    else:
        rgb = to_rgb(supremum([to_color(each.rgb) for each in candidates]))
        winner = [float(each) if is_float else math.floor(each + Fraction(1, 2)) for each in rgb]
    return [saturate(sign * each, dtype) for each in winner]


def alpha_rank(alpha, sign):
    if np.isnan(alpha):
        return (False,)
    return True, sign * alpha.item(), sign * math.copysign(1, alpha)  # 0.0 > -0.0


def morph(
    image,
    footprint,
    sign,
    *,
    color=True,
    mode="reflect",
    cval=0,
    distance="mhyab",
    method="dles",
    reference=None,
    structure=None,
    mirrored=False,
    absent=None,
    alpha="shape",
    alphas=None,
):
    """Dilate (`sign` 1) or erode (-1). Color channels are last.

    `absent` flags the masked pixels. Under "shape", only the pixels with the window's highest alpha
    compete; in an erosion, the lowest. For a gray image, `alphas` has its alpha and that of `cval`.
    """
    dtype = image.dtype.newbyteorder("=")
    shape = image.shape[:-1] if color else image.shape
    pixel_shape = image.shape[len(shape) :]
    if method == "reference":
        white = extreme(dtype, 1) if dtype.kind in "iu" else 1
        given = (white,) * 3 if reference is None else reference
        reference = [exact(dtype.type(v)) if dtype.kind == "f" else Fraction(v) for v in given]
    fill = np.full(pixel_shape, cval, dtype)[()]
    offsets = cells(footprint, structure, len(shape), mirrored)
    if pixel_shape == (4,) and alpha == "shape":
        alphas = image[..., 3], fill[3]

    def alpha_of(index):
        return alphas[1] if index is None else alphas[0][index]

    out = np.empty_like(image)
    for position in itertools.product(*map(range, shape)):
        window, reaches_outside = [], False
        for offset, lift in offsets:
            index = tuple(
                source_index(p + o, n, mode)
                for p, o, n in zip(position, offset, shape, strict=True)
            )
            if None in index and mode != "constant":
                reaches_outside = True
            elif None in index:
                window.append((fill, lift, None))
            elif absent is None or not absent[index]:
                window.append((image[index], lift, index))
        present = [each for each in window if dtype.kind != "f" or not np.isnan(each[0]).any()]
        if alphas and present:
            ranks = [alpha_rank(alpha_of(each[2]), sign) for each in present]
            present = [
                each for each, rank in zip(present, ranks, strict=True) if rank == max(ranks)
            ]
        top_alpha = alpha_of(present[0][2]) if alphas and present else None
        present = [each[:2] for each in present]

        is_computed = False
        if absent is not None and absent[position]:
            value = image[position]
        elif reaches_outside and mode == ("max" if sign > 0 else "min"):
            value = extreme(dtype, sign)
        elif absent is not None and not window:
            value = image[position]
        elif not present:
            value = np.nan if window else extreme(dtype, -sign)
        elif color:
            value = _choose_color(present, dtype, sign, method, distance, reference)
            is_computed = True
        else:
            value = _choose_gray(present, dtype, sign)
        if color and method == "les":
            out[position] = image[position]
            out[position][:3] = value[:3] if np.ndim(value) else value
            if alphas:
                out[position][3] = top_alpha if is_computed else np.ravel(value)[-1]
        else:
            out[position] = value
    return out


def dilation(image, footprint, **options):
    return morph(image, footprint, 1, **options)


def erosion(image, footprint, **options):
    return morph(image, footprint, -1, **options)


def opening(image, footprint, **options):
    return dilation(erosion(image, footprint, **options), footprint, mirrored=True, **options)


def closing(image, footprint, **options):
    return erosion(dilation(image, footprint, **options), footprint, mirrored=True, **options)


def as_seen(pixels):
    return np.where(pixels[..., 3:] == 0, pixels.dtype.type(0), pixels)


def difference(left, right, image, color, colors=3, alpha="shape"):
    if color and image.shape[-1] == 4 and alpha == "shape":
        left, right = as_seen(left), as_seen(right)
    dtype = image.dtype.newbyteorder("=")
    if dtype.kind == "f":
        with np.errstate(invalid="ignore", over="ignore"):
            result = left - right
        result = result.clip(0, np.finfo(dtype).max) if color else result
    else:
        least = 0 if color else extreme(dtype, -1)
        exact_result = left.astype(object) - right.astype(object)
        result = exact_result.clip(least, extreme(dtype, 1))
    if color:
        result[..., colors:] = image[..., colors:]
    return result.astype(image.dtype)


def white_tophat(image, footprint, **options):
    opened = opening(image, footprint, **options)
    return difference(
        image, opened, image, options.get("color", True), 3, options.get("alpha", "shape")
    )


def black_tophat(image, footprint, **options):
    closed = closing(image, footprint, **options)
    return difference(
        closed, image, image, options.get("color", True), 3, options.get("alpha", "shape")
    )
