"""Our own shorter code for loops, items and calls does what Python does."""

import itertools

import numpy as np
import pytest

from dles_numba._jit import compiling
from dles_numba._jit.compiling import inline
from dles_numba._jit.linking import routine


@pytest.fixture(autouse=True)
def not_stored(monkeypatch):
    monkeypatch.setattr(compiling.CodeFiles, "save", lambda *_: None)  # its key omits this file


@routine
def digits_of_range(start, stop, step):
    digits = 0
    for value in range(start, stop, step):
        digits = digits * 10 + value + 5
    return digits


def test_ranges_rise_fall_and_are_empty():
    for arguments in itertools.product(range(-4, 5), range(-4, 5), (-3, -1, 1, 2)):
        assert digits_of_range(*arguments) == digits_of_range.function(*arguments)


@routine
def copy_item(values, source, target):
    values[target] = values[source] + 0.5


@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_an_index_may_count_from_the_end(dtype):
    for source, target in itertools.product(range(-3, 3), repeat=2):
        actual, expected = np.array([[1, 2, 3]] * 2, dtype)
        copy_item(actual, source, target)
        copy_item.function(expected, source, target)
        assert actual.tolist() == expected.tolist()


@inline
def halved(number):
    if number % 2:
        raise ValueError("it is odd")
    return number // 2


@inline
def quartered(number):
    return halved(halved(number))


@routine
def eighth(number):
    return quartered(halved(number))


def test_an_error_passes_through_helpers():
    assert eighth(24) == 3
    with pytest.raises(ValueError, match="it is odd"):
        eighth(12)
