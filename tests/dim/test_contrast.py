import numpy as np
import pytest

from dimtrack.dim.contrast import contrast, intensities, mirror_crop


def lab_by_definition(blue, green, red):
    """sRGB to CIELab under D65, from the standards' formulas."""
    values = np.array([red, green, blue]) / 255
    linear = np.where(values > 0.04045, ((values + 0.055) / 1.055) ** 2.4, values / 12.92)
    to_xyz = [(0.4124, 0.3576, 0.1805), (0.2126, 0.7152, 0.0722), (0.0193, 0.1192, 0.9505)]
    xyz = to_xyz @ linear / (0.95047, 1, 1.08883)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116)
    return 116 * y - 16, 500 * (x - y), 200 * (y - z)


def contrast_by_loops(plane, sigma):
    reach = int(np.ceil(3 * sigma))
    padded = np.pad(plane, reach, "symmetric")
    on, off = np.zeros((2, *plane.shape))
    for y, x in np.ndindex(plane.shape):
        total = weights = 0.0
        for dy, dx in np.ndindex(2 * reach + 1, 2 * reach + 1):
            weight = np.exp(-((dy - reach) ** 2 + (dx - reach) ** 2) / (2 * sigma**2))
            total, weights = total + weight * padded[y + dy, x + dx], weights + weight
        relative = 2 * (plane[y, x] - total / weights)
        on[y, x], off[y, x] = max(relative, 0), max(-relative, 0)
    return on, off


def test_colour_is_cielab_in_its_own_units():
    picture = np.random.default_rng(0).integers(0, 256, (5, 6, 3), np.uint8)
    planes = intensities(picture, colour=True)
    assert planes.shape == (3, 5, 6)
    for y, x in np.ndindex(5, 6):
        assert planes[:, y, x] == pytest.approx(lab_by_definition(*picture[y, x]), abs=0.5)


def test_grey_is_lightness_alone():
    levels = np.uint8([0, 60, 128, 255])
    planes = intensities(levels.repeat(3).reshape(1, 4, 3), colour=False)
    expected = [lab_by_definition(level, level, level)[0] for level in levels]
    assert planes.shape == (1, 1, 4)
    assert planes[0, 0] == pytest.approx(expected, abs=0.3)


@pytest.mark.parametrize(("count", "sigma"), [(3, 1.0), (1, 3.5)])
def test_contrast_follows_the_paper(count, sigma):
    planes = np.random.default_rng(1).uniform(-50, 100, (count, 6, 9)).astype(np.float32)
    X = contrast(planes, sigma)
    assert (X.shape, X.dtype) == ((2 * count, 6, 9), np.float32)
    for index, plane in enumerate(planes):
        np.testing.assert_allclose(X[index::count], contrast_by_loops(plane, sigma), atol=1e-3)


def test_a_crop_mirrors_as_far_as_it_reaches():
    planes = np.arange(24).reshape(2, 3, 4)
    padded = np.pad(planes, ((0, 0), (9, 9), (9, 9)), "symmetric")
    np.testing.assert_array_equal(mirror_crop(planes, -8, -2, 19, 15), padded[:, 1:20, 7:22])
