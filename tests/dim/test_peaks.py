import numpy as np
import pytest

from dimtrack.dim.peaks import elliptical_sum, local_maxima


@pytest.mark.parametrize(("height", "width"), [(3.0, 3.0), (2.5, 7.0), (0.4, 4.2), (13.0, 5.5)])
def test_the_sum_covers_an_ellipse(height, width):
    plane = np.random.default_rng(0).random((8, 9), np.float32)
    expected = np.zeros_like(plane)
    for y, x in np.ndindex(plane.shape):
        for v, u in np.ndindex(plane.shape):
            if (2 * (v - y) / (height + 1)) ** 2 + (2 * (u - x) / (width + 1)) ** 2 <= 1:
                expected[y, x] += plane[v, u]
    np.testing.assert_allclose(elliptical_sum(plane, height, width), expected, rtol=1e-5)


def test_an_ellipse_under_a_pixel_changes_nothing():
    plane = np.random.default_rng(1).random((4, 5), np.float32)
    np.testing.assert_array_equal(elliptical_sum(plane, 0.0, 0.9), plane)


@pytest.mark.parametrize("floor", [-np.inf, 0.0, 1.0])
def test_maxima_beat_their_neighbours_and_come_highest_first(floor):
    plane = np.random.default_rng(2).normal(-0.5, size=(14, 17)).astype(np.float32)
    expected = [
        (y, x)
        for y, x in np.ndindex(plane.shape)
        if floor < plane[y, x] == plane[max(y - 1, 0) : y + 2, max(x - 1, 0) : x + 2].max()
    ]
    expected.sort(key=lambda place: -plane[place])
    assert len(expected) > 5
    assert list(zip(*local_maxima(plane, floor), strict=True)) == expected


def test_a_flat_top_is_one_peak():
    plane = np.zeros((6, 6), np.float32)
    plane[2:4, 1:4] = 1
    assert list(zip(*local_maxima(plane), strict=True)) == [(2, 1)]
