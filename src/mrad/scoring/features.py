"""What the score knows of a change, whether it is seen from both sides or only from before."""

from typing import NamedTuple

import numpy as np

from mrad._base.arrays import Flags, Floats
from mrad.background.fluctuation import NOTABLE
from mrad.background.transform import Transform

# A series' range leaves out this share of its values at each end.
OUTSIDE = 0.001
# Where the noise is not fGn, a p-value vouches only for a change of this share of its own level.
VISIBLE = 0.2
# A ratio counts up to this, and down to its inverse.
VAST = 1e6
# The heights that lie at a change's own level, and those that describe the whole series.
HERE = ("height", "typical_day", "rough_day", "unadjusted")
ANYWHERE = ("ordinary", "body", "single")


class Heights(NamedTuple):
    """The `height` of each change at its best scale, and the heights that it is set against.

    They are measured on the variance-stabilised scale, and scored as they show on the graph.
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
    # Its direction, its length in bins, and the level around it.
    sign: Floats
    bins: Floats
    level: Floats

    def shown(self, transform: Transform, middle: float) -> "Heights":
        """The same in the input's unit, for a series whose usual level is `middle`.

        A logarithm would make a dip at a quiet hour stand out, and a peak at a busy one ordinary.
        """

        def step(start: Floats | float, size: Floats) -> Floats:
            return transform.inverse(start + size) - transform.inverse(np.asarray(start))

        own = {name: self.sign * step(self.level, self.sign * getattr(self, name)) for name in HERE}
        own |= {name: step(middle, getattr(self, name)) for name in ANYWHERE}
        level = transform.inverse(self.level)
        return self._replace(**own, nearby=step(self.level, self.nearby), level=level)

    def is_visible(self, transform: Transform) -> Flags:
        """Whether each stands out of the noise, and is a fair share of its own level."""
        shown = self.shown(transform, 0)
        notable = self.height > NOTABLE * self.ordinary
        return notable & (shown.height > VISIBLE * np.abs(shown.level))

    def features(self, span: float, signed: bool = False) -> dict[str, Floats]:
        """Each is the logarithm of a ratio, and so has no unit. `span` is the series' range.

        It also stands in for the level of a `signed` series, whose zero means nothing.
        """
        height, least = self.height, self.body / 2
        rough_day = np.where(np.isnan(self.rough_day), self.ordinary, self.rough_day)
        level = span if signed else np.maximum(self.level, span / VAST)
        moved = np.maximum(1 + self.sign * height / level, 1 / VAST)
        ratios = {
            "over_typical_day": height / np.fmax(self.typical_day, least),
            "over_rough_day": height / np.maximum(rough_day, least),
            "isolation": height / np.maximum(self.nearby, self.body),
            "sharpness": height / self.single,
            "unadjusted": np.fmin(self.unadjusted, height) / self.ordinary,
            "size": height / span,
            "factor": np.maximum(moved, 1 / moved),
            "length": self.bins,
        }
        return dict(zip(ratios, np.log(np.clip([*ratios.values()], 1 / VAST, VAST)), strict=True))
