"""The "projected" method, pixel by pixel, from its definition. Channels are last."""

import itertools
import math

import numpy as np
import reference


def _level(value):
    """Floats are measured in steps of 1/65535, and rounded to float64 once."""
    if not isinstance(value, np.floating):
        return int(value)
    return float(value) if np.isinf(value) else float(reference.exact(value) * 65535)


def squared_distance(first, second, colors):
    total = 0.0  # exact for integers of up to 16 bits
    for left, right in zip(map(_level, first[:colors]), map(_level, second[:colors]), strict=True):
        gap = float(left - right) if left != right else 0.0
        total += gap * gap
    return total


def _has_nan(pixel):
    return pixel.dtype.kind == "f" and np.isnan(pixel).any()


class Projected:
    def __init__(self, image, footprint, absent, alpha, cval, mode):
        self.footprint, self.absent, self.mode, self.is_shape = (
            footprint,
            absent,
            mode,
            alpha == "shape",
        )
        self.dtype, self.shape = image.dtype.newbyteorder("="), image.shape[:-1]
        self.colors = image.shape[-1] - (image.shape[-1] == 4 and alpha != "band")
        self.fill = np.array(cval, self.dtype)

    def _window(self, image, position, sign, mirrored):
        """Return the pixels that a step sees, and of them the candidates."""
        seen = []
        for offset, _ in reference.cells(self.footprint, None, len(self.shape), mirrored):
            index = tuple(
                reference.source_index(p + o, n, self.mode)
                for p, o, n in zip(position, offset, self.shape, strict=True)
            )
            if None in index and self.mode == ("max" if sign > 0 else "min"):
                return ([np.full_like(self.fill, reference.extreme(self.dtype, sign))],) * 2
            if None in index:
                seen += [self.fill] * (self.mode == "constant")
            elif self.absent is None or not self.absent[index]:
                seen.append(image[index])
        present = [pixel for pixel in seen if not _has_nan(pixel)]
        if self.is_shape and present:
            top = max(reference.alpha_rank(pixel[3], sign) for pixel in present)
            present = [pixel for pixel in present if reference.alpha_rank(pixel[3], sign) == top]
        return seen, present

    def _each_pixel(self, image, choose):
        result = image.astype(self.dtype)
        for position in itertools.product(*map(range, self.shape)):
            if self.absent is None or not self.absent[position]:
                result[position] = choose(position)
        return result

    def per_channel(self, image, sign, mirrored=False):
        def choose(position):
            seen, candidates = self._window(image, position, sign, mirrored)
            if candidates:
                return (np.max if sign > 0 else np.min)(candidates, axis=0)
            if seen or (self.absent is not None and _has_nan(image[position])):
                return np.nan
            return reference.extreme(self.dtype, -sign) if self.absent is None else image[position]

        return self._each_pixel(image, choose)

    def _nearest(self, candidates, aim, sign):
        def order(pixel):
            values = [(sign * v, sign * math.copysign(1, v)) for v in pixel.tolist()]  # 0.0 > -0.0
            return -squared_distance(pixel, aim, self.colors), values

        return max(candidates, key=order)

    def step(self, image, sign):
        aims = self.per_channel(image, sign)

        def choose(position):
            candidates = self._window(image, position, sign, False)[1]
            return self._nearest(candidates, aims[position], sign) if candidates else aims[position]

        return self._each_pixel(image, choose)

    def there_and_back(self, image, sign):
        """Close (`sign` 1) or open (-1)."""
        halfway = self.step(image, sign)
        aims = self.per_channel(self.per_channel(image, sign), -sign, True)

        def choose(position):
            own, aim = image[position], aims[position]
            seen, candidates = self._window(halfway, position, -sign, True)
            if not seen and self.absent is not None:
                return np.nan if _has_nan(own) else own
            other = self._nearest(candidates, aim, -sign) if candidates else aim
            is_alike = not (self.is_shape and candidates) or own[3].tobytes() == other[3].tobytes()
            if _has_nan(own) or _has_nan(aim) or not is_alike:
                return other
            distances = [squared_distance(each, aim, self.colors) for each in (own, other)]
            return own if not candidates or distances[0] <= distances[1] else other

        return self._each_pixel(image, choose)
