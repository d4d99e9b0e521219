"""What the score knows of a change, whether it is seen from both sides or only from before."""

from typing import NamedTuple

import numpy as np

from mrad._base.arrays import Floats

# A series' range leaves out this share of its values at each end.
OUTSIDE = 0.001
# A ratio counts up to this, and down to its inverse.
VAST = 1e6


class Heights(NamedTuple):
    """The `height` of each change at its best scale, and the heights that it is set against.

    All are on the variance-stabilised scale, but for the last two.
    """

    height: Floats
    # The scale's ordinary height and its body, and the ordinary height of single bins.
    ordinary: Floats
    body: Floats
    single: Floats
    # The tallest at this time of day on a typical other day, and on the second roughest. They are
    # NaN with under three other days.
    typical_day: Floats
    rough_day: Floats
    # The tallest in its surroundings.
    nearby: Floats
    # Its height over the bins beside it, with the cycles left in.
    unadjusted: Floats
    # Its size in the input's unit as a share of the series' range, and its length in bins.
    share: Floats
    bins: Floats

    def features(self) -> dict[str, Floats]:
        """Each is the logarithm of a ratio, and so has no unit."""
        height, least = self.height, self.body / 2
        rough_day = np.where(np.isnan(self.rough_day), self.ordinary, self.rough_day)
        ratios = {
            "prominence": height / self.ordinary,
            "over_typical_day": height / np.fmax(self.typical_day, least),
            "over_rough_day": height / np.maximum(rough_day, least),
            "isolation": height / np.maximum(self.nearby, self.body),
            "sharpness": height / self.single,
            "unadjusted": np.fmin(self.unadjusted, height) / self.ordinary,
            "size": self.share,
            "length": self.bins,
        }
        return dict(zip(ratios, np.log(np.clip([*ratios.values()], 1 / VAST, VAST)), strict=True))
