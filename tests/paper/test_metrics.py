import pytest

import mrad


def test_rates_follow_table_1():
    assert mrad.error_rates([1, 1, 1, 0, 0, 0, 0], [1, 0, 0, 1, 0, 0, 0]) == (1 / 2, 2 / 3, 1 / 4)


def test_rows_are_averaged_and_no_discovery_is_no_false_one():
    assert mrad.error_rates([[0, 0], [1, 1]], [[1, 0], [1, 0]]) == (0.5, 0.25, 0.25)


@pytest.mark.parametrize(("flags", "truth"), [([1], [1, 0]), ([], []), ([0.3], [1])])
def test_bad_input(flags, truth):
    with pytest.raises(mrad.InputError):
        mrad.error_rates(flags, truth)
