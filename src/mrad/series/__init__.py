"""Values on a regular grid of time."""

from mrad.series.series import (
    LARGEST_VALUE,
    Named,
    Series,
    Traffic,
    as_given,
    as_series,
    check_alike,
)

__all__ = ["LARGEST_VALUE", "Named", "Series", "Traffic", "as_given", "as_series", "check_alike"]
