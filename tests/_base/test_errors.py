import pytest

from mrad._base.errors import InputError, UnnamedInputError
from mrad._base.workers import attempt


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (UnnamedInputError("is empty"), "a.csv is empty"),
        (UnnamedInputError("lacks a header"), "a.csv lacks a header"),
        (InputError("row 3 is cut off"), "a.csv: row 3 is cut off"),
        (InputError("requests is constant"), "a.csv: requests is constant"),
    ],
)
def test_an_error_is_named_by_its_type_and_not_by_its_first_word(error, message):
    def fail():
        raise error

    found = attempt("a.csv", fail).error
    assert (type(found), str(found)) == (InputError, message)
