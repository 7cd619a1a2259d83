"""The building blocks. `test_reference` holds the supremum against its limit."""

import colorsys

import numpy as np
import pytest
import reference
from samples import CONTENTS, DISTANCES, picture

from dles_numba import color

COLORS = np.concatenate([picture(name, (6, 5)) for name in CONTENTS])


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, atol=1e-12, rtol=0)


def test_hcl_agrees_with_the_standard_library():
    for rgb in COLORS.reshape(-1, 3) / 255:
        hue, lightness, _ = colorsys.rgb_to_hls(*rgb)
        assert_close(color.rgb_to_hcl(rgb), [hue, np.ptp(rgb), 2 * lightness - 1])


@pytest.mark.parametrize("space", ["hcl", "cartesian", "matrix"])
def test_round_trips(space):
    there, back = getattr(color, f"rgb_to_{space}"), getattr(color, f"{space}_to_rgb")
    assert_close(back(there(COLORS)), COLORS / 255)


def test_the_papers_coordinates():
    assert_close(
        color.rgb_to_cartesian([(1.0, 0, 0), (1, 1, 1), (0.5, 1, 0)]),
        [(1, 0, 0), (0, 0, 1), (0, 1, 0)],
    )
    assert_close(color.rgb_to_matrix([0.5, 1, 0]) * np.sqrt(2), [[-1, 0], [0, 1]])


def test_eigendecomposition_agrees_with_eigh():
    matrices = color.rgb_to_matrix(COLORS)
    values, vectors = color.eigendecomposition(COLORS)
    assert_close(values, np.linalg.eigh(matrices).eigenvalues)
    assert_close(vectors * values[..., np.newaxis, :] @ vectors.swapaxes(-1, -2), matrices)


def test_loewner_order_agrees_with_eigh():
    first, second = COLORS[:, :1, np.newaxis], COLORS[:, 1]
    least = np.linalg.eigvalsh(color.rgb_to_matrix(second) - color.rgb_to_matrix(first))[..., 0]
    np.testing.assert_array_equal(color.loewner_less_equal(first, second), least > -1e-12)
    assert 0.05 < (least > -1e-12).mean() < 0.95


@pytest.mark.parametrize("colors", [COLORS, COLORS / 255], ids=["integers", "floats"])
def test_supremum_and_infimum(colors):
    suprema = [
        reference.supremum([reference.to_color(tuple(c)) for c in row]) for row in COLORS.tolist()
    ]
    assert_close(
        color.supremum(colors, axis=1), np.float64([reference.to_rgb(s) for s in suprema]) / 255
    )
    assert_close(color.infimum(colors, axis=-2), 1 - color.supremum(~COLORS, axis=1))
    assert color.loewner_less_equal(colors, color.supremum(colors)).all()
    assert color.loewner_less_equal(color.infimum(colors, axis=0), colors).all()


@pytest.mark.parametrize("distance", DISTANCES)
def test_distances(distance):
    pairs = [[reference.to_color(tuple(c)) for c in row[:2]] for row in COLORS.tolist()]
    expected = [reference.distance_between(*pair, distance, 255) for pair in pairs]
    assert_close(color.distance(COLORS[:, 0], COLORS[:, 1], distance), expected)


def test_bad_input():
    with pytest.raises(ValueError, match="must end in"):
        color.rgb_to_hcl(np.zeros((3, 4)))
    with pytest.raises(TypeError, match="no evident white"):
        color.rgb_to_hcl([255, 0, 0])
    with pytest.raises(ValueError, match="empty"):
        color.supremum(np.zeros((0, 3)))
    with pytest.raises(ValueError, match="other than their last"):
        color.supremum(COLORS, axis=2)
    with pytest.raises(ValueError, match="unsupported distance"):
        color.distance(COLORS, COLORS, "l2")
