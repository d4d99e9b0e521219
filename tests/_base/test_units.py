import pytest

import mrad
from mrad._base.units import format_duration, format_quantity, parse_duration


@pytest.mark.parametrize(
    ("text", "seconds"), [("100ms", 0.1), ("1h30m", 5400), ("5 min", 300), ("2.5", 2.5), (3, 3)]
)
def test_durations(text, seconds):
    assert parse_duration(text) == pytest.approx(seconds)


@pytest.mark.parametrize("text", ["", "0s", "-1s", "5 months", "nan", "inf"])
def test_impossible_durations(text):
    with pytest.raises(mrad.ParameterError, match="100ms"):
        parse_duration(text)


def test_formats():
    assert [format_duration(s) for s in (0.1, 819.2, 86400)] == ["100 ms", "14 min", "1 d"]
    assert [format_quantity(v) for v in (31.94, 4838.6, -1.25e6)] == ["31.9", "4,839", "-1.25 M"]
