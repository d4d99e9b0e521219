import numpy as np
import pytest
from matplotlib.image import imread

import mrad


def hot_pixels(y, path):
    figure = mrad.outlier_map(y, 0.8, 3, mean=0, std=1).plot(path)
    left, bottom, right, top = figure.axes[1].get_window_extent().extents.round().astype(int)
    image = imread(path)[::-1][bottom:top, left:right]
    columns = np.flatnonzero(((image[..., 0] > 0.6) & (image[..., 1] < 0.1)).any(axis=0))
    return columns / (right - left)


@pytest.mark.parametrize("at", [0, 617_283, 999_999])
def test_one_bin_in_a_million_shows_hot_where_it_is(at, tmp_path):
    y = mrad.fgn(10**6, 0.8, 0)
    y[at] = 9
    places = hot_pixels(y, tmp_path / "map.png")
    assert len(places)
    np.testing.assert_allclose(places, at / len(y), atol=0.004)


def test_scales_are_durations_on_a_shared_axis():
    series = mrad.Series(mrad.fgn(2000, 0.8, 0), mrad.Clock(0, 10**8, "UTC"), r"$\broken{")
    top, bottom, _ = mrad.outlier_map(series, scales=5).plot().axes
    labels = [label.get_text() for label in bottom.get_yticklabels()]
    assert labels == ["100 ms", "300 ms", "1 s"]
    assert top.get_shared_x_axes().joined(top, bottom)
