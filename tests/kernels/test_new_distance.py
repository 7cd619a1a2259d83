"""A distance that has nothing but its formula gives right results."""

import math
from typing import NamedTuple
from unittest import mock

import numpy as np
import pytest
import reference
from hypothesis import given, settings, strategies as st
from samples import MODES, assert_identical, footprints, pictures

import dles_numba
from dles_numba import _options
from dles_numba._engine import planning
from dles_numba._jit import compiling
from dles_numba._jit.compiling import case
from dles_numba._kernels.definition import distances
from dles_numba._kernels.definition.bounds import Traits
from dles_numba._kernels.definition.formulas import formula


class Arc(NamedTuple):
    """It hardly minds the luminance, so the bounds of the paper's distances do not hold for it."""

    traits: Traits = Traits()


@case(formula, Arc)
def _formula(distance, gaps):
    return gaps.luminance / 16.0 + gaps.chroma * (1.0 + 4.0 * gaps.half_angle)


def by_definition(first, second, distance, unit=1):
    luminance, chroma = (
        float(abs(getattr(first, name) - getattr(second, name)) / unit)
        for name in ("luminance", "chroma")
    )
    return luminance / 16 + chroma * (
        1 + 4 * math.pi * float(reference.turns_between(first, second))
    )


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setattr(_options, "DISTANCES", ("arc",))
    monkeypatch.setattr(reference, "distance_between", by_definition)
    monkeypatch.setattr(
        compiling.CodeFiles, "save", lambda *_: None
    )  # its key does not cover this file
    with mock.patch.dict(distances.BY_NAME, {"arc": Arc()}, clear=True):
        yield
    planning.forget_plans()


@settings(max_examples=40)
@given(pictures(most=6), footprints(most=7), st.sampled_from(MODES))
def test_equals_its_definition(image, footprint, mode):
    expected = reference.closing(image, footprint, mode=mode)
    assert_identical(dles_numba.closing(image, footprint, mode=mode, distance="arc"), expected)


def test_it_is_another_order_and_serves_the_building_blocks():
    window = np.uint8([[(200, 100, 100), (20, 20, 20), (100, 200, 100)]])
    assert dles_numba.dilation(window, np.ones((1, 3)), distance="arc")[0, 1].tolist() == [20] * 3
    assert dles_numba.color.distance([1.0, 1, 1], [0.0, 0, 0], "arc") == pytest.approx(1 / 8)
