"""The slow reference is itself held against the paper, and against another implementation."""

import json
from fractions import Fraction
from pathlib import Path

import mpmath
import numpy as np
import pytest
import reference
from samples import CONTENTS, DISTANCES, picture

import dles_numba
from dles_numba import color

CASES = json.loads((Path(__file__).parent / "ordering-cases.json").read_text())


def matrix(bicone_color):
    hi, lo, hue = (mpmath.mpf(value.numerator) / value.denominator for value in bicone_color)
    x, y = (hi - lo) / 255 * mpmath.cospi(2 * hue), (hi - lo) / 255 * mpmath.sinpi(2 * hue)
    z = (hi + lo) / 255 - 1
    return mpmath.matrix([[z - y, x], [x, z + y]]) / mpmath.sqrt(2)


def of_matrix(function, symmetric):
    values, vectors = mpmath.eigsy(symmetric)
    return vectors * mpmath.diag([function(value) for value in values]) * vectors.T


@pytest.mark.parametrize("content", CONTENTS)
@pytest.mark.parametrize("seed", range(3))
def test_supremum_is_the_limit_of_log_sum_exp(content, seed):
    window = picture(content, (1, 5), seed)[0]
    colors = [reference.to_color(tuple(pixel)) for pixel in window.tolist()]
    m = 4000
    with mpmath.workdps(2600):
        total = sum((of_matrix(mpmath.exp, m * matrix(each)) for each in colors), mpmath.zeros(2))
        limit = np.array((of_matrix(mpmath.log, total) / m).tolist(), float)
    # The sum is off by log(count / sin²(angle between eigenvectors)) / m; one level is 0.0055.
    closed_form = np.array(matrix(reference.supremum(colors)).tolist(), float)
    np.testing.assert_allclose(closed_form, limit, atol=0.004)
    np.testing.assert_allclose(color.rgb_to_matrix(color.supremum(window)), limit, atol=0.004)


def test_eigenvalues_are_hi_and_lo():
    for pixel in picture("noise", (1, 50))[0].tolist():
        values, _ = mpmath.eigsy(matrix(reference.to_color(tuple(pixel))))
        expected = (2 * np.array([min(pixel), max(pixel)]) / 255 - 1) / np.sqrt(2)
        np.testing.assert_allclose([float(value) for value in values], expected, atol=1e-12)


def test_distances_are_those_of_the_paper_in_cartesian_coordinates():
    for pair in picture("noise", (50, 2)).tolist():
        first, second = (reference.to_color(tuple(pixel)) for pixel in pair)
        (alpha, beta), (_, gamma) = np.array((matrix(first) - matrix(second)).tolist(), float)
        x, y, z = np.array([2 * beta, gamma - alpha, gamma + alpha]) / np.sqrt(2)
        measure = reference.distance_between
        assert measure(first, second, "mhyab", 255) == pytest.approx(np.hypot(x, y) + abs(z))
        assert measure(first, second, "polar", 255) == pytest.approx(np.linalg.norm([x, y, z]))


def test_supremum_of_the_listed_windows():
    for case in CASES:
        found = reference.supremum([reference.to_color(tuple(pixel)) for pixel in case["window"]])
        assert found == (case["les"]["hi"], case["les"]["lo"], Fraction(case["les"]["hue"]))


@pytest.mark.parametrize("implementation", [reference, dles_numba])
@pytest.mark.parametrize("operator", ["dilation", "erosion"])
@pytest.mark.parametrize("distance", DISTANCES)
def test_winners_of_the_listed_windows(implementation, operator, distance):
    for case in CASES:
        row = np.array([case["window"]], np.uint8)
        result = getattr(implementation, operator)(
            row, np.ones(row.shape[:2]), mode="wrap", distance=distance
        )
        assert result[0].tolist() == [case[operator][distance]] * row.shape[1]


@pytest.mark.parametrize(
    ("window", "winner"),
    [
        ([(0, 0, 255), (153, 102, 51), (85, 85, 212)], 2),
        ([(200, 0, 0), (150, 100, 100)], 1),
        ([(200, 0, 0), (150, 100, 101)], 1),
        ([(200, 100, 100), (150, 150, 150)], 0),
        ([(255, 0, 0), (0, 255, 0)], 0),
        ([(0, 255, 0), (0, 0, 255)], 1),
    ],
)
def test_worked_windows(window, winner):
    result = dles_numba.dilation(np.uint8([window]), np.ones((1, 5)))
    assert (result == window[winner]).all()
