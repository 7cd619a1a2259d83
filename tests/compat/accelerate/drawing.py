"""Random calls of SciPy and scikit-image, good and bad, and all that can be seen of their end."""

import copy
import re
import warnings

import numpy as np
from scipy import ndimage

DTYPES = ["?", "?", "u1", "u1", "i1", "u2", "i2", "i4", "u4", "i8", "u8", "f4", "f8", "f8"]
GRAY = ["grey_dilation", "grey_erosion", "grey_opening", "grey_closing", "maximum_filter"]
GRAY += ["minimum_filter", "white_tophat", "black_tophat", "morphological_gradient"]
RANKS = ["median_filter", "percentile_filter", "rank_filter"]
GRAY += RANKS
BINARY = [f"binary_{name}" for name in ("dilation", "erosion", "opening", "closing")]
BINARY += ["binary_propagation", "binary_fill_holes"]
NDIMAGE = [*GRAY, *BINARY, "label", "distance_transform_edt"]


class Draw:
    def __init__(self, seed, least=1, axes=(1, 2, 2, 2, 3)):
        self.rng = np.random.default_rng(seed)
        self.ndim = self.one(*axes)
        most = {1: 90, 2: 40, 3: 12}[self.ndim]
        self.shape = tuple(self.rng.integers(least, most, self.ndim).tolist())

    def one(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def rarely(self, chance=0.06):
        return self.rng.random() < chance

    def laid_out(self, array):
        if self.rarely():
            return np.asfortranarray(array)
        if self.rarely():
            return np.flip(np.flip(np.repeat(array, 2, -1)).copy())[..., ::2]
        return array.astype(array.dtype.newbyteorder()) if self.rarely(0.02) else array

    def image(self, dtype=None, is_binary=False, is_tame=False):
        dtype = np.dtype(dtype or ("f2" if self.rarely(0.01) else self.one(*DTYPES)))
        values = self.rng.random(self.shape)
        if self.rarely(0.5):
            values = ndimage.uniform_filter(values, 3) * 2 - 0.5
        if is_binary or dtype.kind == "b":
            values = values < self.one(0.03, 0.3, 0.5, 0.5, 0.7, 0.97)
            values = values | self.rarely(0.02)
        else:
            values = values.clip(0, 1) * self.one(3, 100) - self.one(0, 2) * (dtype.kind != "u")
        image = values.astype(dtype)
        if not is_tame and self.rarely(0.12):
            self._spoil(image)
        return self.laid_out(image)

    def _spoil(self, image):
        if image.dtype.kind == "f":
            odd = self.one([np.nan], [0.0, -0.0], [-0.0], [np.inf, -np.inf], [0.3])
        elif image.dtype.kind == "b":
            image, odd = image.view("u1"), [255]
        else:
            odd = [np.iinfo(image.dtype).max - 1, np.iinfo(image.dtype).min]
        for value in odd:
            image[self.rng.random(self.shape) < 0.2] = value

    def footprint(self, ndim, sides=(1, 2, 3, 3, 3, 4, 5, 9)):
        shape = [self.one(*sides) for _ in range(ndim + self.rarely(0.01))]
        return (self.rng.random(shape) < self.one(0.3, 0.8, 1)).astype(self.one("?", "u1", "f8"))

    def structure(self, ndim):
        if self.rarely(0.5):
            return ndimage.generate_binary_structure(ndim, self.one(*range(1, ndim + 1)))
        return self.footprint(ndim) if self.rarely(0.7) else None

    def output(self, image, usual):
        dtype = usual if self.rarely(0.6) else self.one(*DTYPES)
        array = self.laid_out(np.ones(self.shape, dtype))
        return self.one(None, None, None, np.dtype(dtype), array, array, image)

    def placing(self, has_axes):
        """Return the count of filtered axes, and the arguments that place a footprint."""
        count, keywords = self.ndim, {}
        if has_axes and self.rarely(0.25):
            count = self.one(*range(1, self.ndim + 1))
            axes = self.rng.permutation(self.ndim)[:count].tolist()
            axes = axes if self.rarely(0.3) else sorted(axes)
            keywords["axes"] = [axis - self.one(0, self.ndim) for axis in axes]
        if self.rarely(0.3):
            keywords["origin"] = self.one(-1, 1, self.rng.integers(-1, 2, count).tolist())
        return count, keywords


def _gray_call(draw, name, has_axes):
    image, (count, keywords) = draw.image(), draw.placing(has_axes or "filter" in name)
    if draw.rarely(0.4):
        large = 5 if name in RANKS else 50  # SciPy's rank filters look at every cell
        keywords["size"] = draw.one(2, 3, large, draw.rng.integers(0, 8, count).tolist())
    if "size" not in keywords or draw.rarely(0.02):
        keywords["footprint"] = draw.footprint(count)
    if "filter" not in name and draw.rarely(0.02):
        # SciPy 1.13 reads beyond the end of a structure that is smaller than the footprint.
        shape = keywords.get("footprint", draw.footprint(count)).shape
        keywords["structure"] = draw.rng.integers(0, 3, shape)
    mode = draw.one("reflect", "constant", "constant", "nearest", "mirror", "wrap")
    cval = draw.one(0.0, 1, True) if draw.rarely(0.8) else draw.one(-1, 0.5, 300, -0.0, np.inf, 0.1)
    ranks = {
        "percentile_filter": (0, 20, 50.0, 66.7, 100, -30, 101),
        "rank_filter": (0, 1, 3, -1, -2, 99),
    }
    return [image, *([draw.one(*ranks[name])] if name in ranks else [])], keywords | {
        "mode": mode,
        "cval": cval,
        "output": draw.output(image, image.dtype),
    }


def _made_safe(draw, structure, count, keywords, iterations):
    """SciPy corrupts memory with an origin beyond the structure, or repeating one beyond the image.

    Without a center, it may never end.
    """
    if structure is None and min(draw.shape) > 2 and "origin" not in keywords:
        return None
    structure = np.ones((3,) * count) if structure is None else structure
    structure = structure[
        (slice(None if iterations == 1 else min(draw.shape)),) * structure.ndim
    ].copy()
    sides = np.array(structure.shape)
    if "axes" in keywords and ("origin" in keywords or iterations != 1):
        keywords["axes"].sort(key=lambda axis: axis % draw.ndim)
    centers = (sides // 2 + np.resize(keywords.get("origin", 0), len(sides))) % sides
    keywords["origin"] = (centers - sides // 2).tolist()
    structure[tuple(centers)] += iterations < 1
    return structure


def _binary_call(draw, name, has_axes):
    image = draw.image(draw.one("?", None), is_binary=True)
    count, keywords = draw.placing(has_axes)
    structure = draw.structure(count)
    iterations = -1 if name in BINARY[4:] else draw.one(1, 1, 1, 2, 3, 20, 0)
    structure = _made_safe(draw, structure, count, keywords, iterations)
    if name in BINARY[:4]:
        keywords |= {"iterations": iterations, "brute_force": draw.rarely(0.2)}
    if name != "binary_fill_holes":
        mask = draw.image(draw.one("?", "?", None), is_binary=True) if draw.rarely(0.5) else None
        keywords |= {"mask": mask, "border_value": draw.one(0, 1, True)}
    output = draw.output(image, bool)
    if iterations != 1 and isinstance(output, np.ndarray) and output.dtype != bool:
        output = None
    return [image, structure], keywords | {"output": output}


def ndimage_call(name, seed, has_axes):
    # Along one axis, SciPy's rank filters corrupt memory with some of these arguments.
    draw = Draw(seed, axes=(2, 2, 3)) if name in RANKS else Draw(seed)
    if name in GRAY + BINARY:
        return (_gray_call if name in GRAY else _binary_call)(draw, name, has_axes)
    image = draw.image(is_binary=draw.rarely(0.8))
    if name == "label":
        return [image, draw.structure(draw.ndim), draw.output(image, "i4")], {}
    steps = draw.rng.choice([0.1, 0.2, 0.3, 0.7, 1, 2.5], draw.ndim)
    distances = draw.output(None, float) if draw.rarely(0.3) else None
    sampling = draw.one(None, 3, 0.1, steps, steps.tolist())
    keywords = {"return_distances": draw.rarely(0.8), "return_indices": draw.rarely(0.5)}
    if draw.rarely(0.2):
        keywords["indices"] = np.ones((draw.ndim, *draw.shape), draw.one("i4", "i4", "i8"))
    return [image, sampling], keywords | {"distances": distances}


def _seen(value):
    if isinstance(value, tuple | list):
        return [type(value), *map(_seen, value)]
    if isinstance(value, np.ndarray):
        return type(value), value.dtype, value.shape, value.tobytes()
    return type(value), repr(value)


def outcome(function, arguments, keywords, with_warnings=True):
    """Return the result or the error, the arguments afterwards, and the warnings."""
    given = [*arguments, *keywords.values()]
    before = [each.copy() if isinstance(each, np.ndarray) else copy.copy(each) for each in given]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        # NumPy says this of a line in scikit-image's reconstruction, which then does not run.
        warnings.filterwarnings("ignore", "Setting the shape", DeprecationWarning)
        try:
            result = function(*arguments, **keywords)
        except Exception as error:
            result = repr(error)
    texts = [re.sub(r"run-id \d+", "", str(each.message)) for each in caught]  # Qhull's
    said = [(w.category, text, w.filename, w.lineno) for w, text in zip(caught, texts, strict=True)]
    seen = _seen(result), _seen(given), [result is each for each in given], said * with_warnings
    if isinstance(result, np.ndarray) and result.dtype.kind == "f" and with_warnings:
        with np.errstate(all="ignore"):  # the order of a sum depends on the layout
            seen += (result.sum().tobytes(),)
    for each, old in zip(given, before, strict=True):
        if isinstance(each, np.ndarray) and each.flags.writeable:
            each.view(f"u{each.itemsize}")[...] = old.view(f"u{each.itemsize}")
    return seen
