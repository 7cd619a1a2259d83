"""Images and footprints for the tests. Random colors almost never tie, so most are not random."""

import functools
import itertools

import numpy as np
from hypothesis import strategies as st
from skimage import data

MODES = ["reflect", "constant", "nearest", "mirror", "wrap", "max", "min", "ignore"]
DISTANCES = ["mhyab", "polar", "1h"]
OPERATORS = ["dilation", "erosion", "opening", "closing", "white_tophat", "black_tophat"]
ALL_OPERATORS = [*OPERATORS, "gradient", "toggle_contrast", "alternating_filter"]
RED, GREEN = (255, 0, 0), (0, 255, 0)


@functools.cache
def photograph(name="astronaut"):
    image = getattr(data, name)()
    image.flags.writeable = False
    return image


def _from_palette(rng, shape, palette):
    return np.asarray(palette)[rng.integers(len(palette), size=shape)]


def _crop(rng, shape):
    image = photograph(rng.choice(["astronaut", "coffee", "rocket"]))
    rows, columns = int(np.prod(shape[:-1])), shape[-1]
    top, left = rng.integers(image.shape[0] - rows), rng.integers(image.shape[1] - columns)
    return image[top : top + rows, left : left + columns].reshape(*shape, 3)


def _one_hue(rng, shape):
    direction = rng.permutation([0, rng.integers(4), 3])
    return (
        rng.integers(6, size=(*shape, 1)) * 17 + rng.integers(4, size=(*shape, 1)) * direction * 17
    )


def _patches(rng, shape):
    coarse = _from_palette(rng, [n // 3 + 1 for n in shape], rng.integers(4, size=(4, 3)) * 85)
    return coarse[np.ix_(*(np.arange(n) // 3 for n in shape))]


def _ramp(rng, shape):
    slopes = rng.uniform(-1.5, 1.5, (len(shape), 3))
    return (np.tensordot(np.indices(shape), slopes, (0, 0)) + 128).clip(0, 255)


CONTENTS = {
    "noise": lambda rng, shape: rng.integers(256, size=(*shape, 3)),
    "palette": lambda rng, shape: _from_palette(rng, shape, rng.integers(4, size=(6, 3)) * 85),
    "permuted": lambda rng, shape: _from_palette(
        rng, shape, list(itertools.permutations(rng.integers(256, size=3)))
    ),
    "near gray": lambda rng, shape: rng.integers(250) + rng.integers(5, size=(*shape, 3)),
    "one hue": _one_hue,
    "clipped": lambda rng, shape: (_crop(rng, shape) * [1.5, 1, 1] - [0, 0, 150]).clip(0, 255),
    "patches": _patches,
    "ramp": _ramp,
    "photograph": _crop,
}


def picture(content, shape, seed=0, alpha=False):
    """Return an 8-bit color image."""
    rng = np.random.default_rng(seed)
    image = CONTENTS[content](rng, shape).astype(np.uint8)
    if alpha:
        image = np.concatenate([image, rng.integers(3, size=(*shape, 1), dtype=np.uint8) * 127], -1)
    return image


def either_alpha(image):
    """Return "shape" for half of all pictures, and "carry" for the others."""
    return "carry" if len(image) % 2 else "shape"


def as_dtype(image, dtype):
    """Return the same picture in another dtype, using its range."""
    dtype = np.dtype(dtype)
    if dtype.kind == "f":
        return (image * (1 / 255)).astype(dtype)
    limits = np.iinfo(dtype)
    step = min((limits.max - limits.min) // 255, 2**20 + 1)
    return (image.astype(object) * step + limits.min).astype(dtype)


def blobs(shape, seed=0, share=0.45, smoothing=1.5):
    """Return a mask whose objects have necks and holes, and touch its border."""
    from scipy import ndimage

    noise = ndimage.gaussian_filter(np.random.default_rng(seed).random(shape), smoothing)
    return noise > np.quantile(noise, 1 - share)


def random_footprint(rng, shape, density):
    footprint = rng.random(shape) < density
    footprint.flat[rng.integers(footprint.size)] = True
    return footprint


seeds = st.integers(0, 2**32)


@st.composite
def pictures(draw, ndim=2, most=9):
    shape = [draw(st.integers(1, most)) for _ in range(ndim - 1)] + [draw(st.integers(1, 2 * most))]
    content = draw(st.sampled_from(list(CONTENTS)))
    return picture(content, shape, draw(seeds), alpha=draw(st.booleans()))


@st.composite
def footprints(draw, ndim=2, least=1, most=5):
    shape = [draw(st.integers(least, most)) for _ in range(ndim)]
    density = draw(st.sampled_from([1, 1, 0.9, 0.5, 0.1]))
    return random_footprint(np.random.default_rng(draw(seeds)), shape, density)


def assert_identical(actual, expected):
    assert actual.dtype == expected.dtype
    np.testing.assert_array_equal(actual, expected, strict=True)
