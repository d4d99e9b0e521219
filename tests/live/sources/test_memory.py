import pytest

from mrad.live.sources.memory import Memory

AXIS = {"step": 60, "single": True, "origin": 0, "zone": None, "relative": False, "next": {}}


@pytest.mark.parametrize(
    "saved",
    [
        {},
        {"source": "rows", "measures": 2, "counters": ["octets"], **AXIS},
        {"source": "rows", "measures": 1, "rows": 700, "counters": []},
        {"source": "packets", "step": 1, "next": 0, "groups": {"syn": ["syn", {}]}},
        {"source": "flow records", "step": 10},
        {"step": 60, "next": 28_000_000},
    ],
)
def test_format_1_is_written_as_it_was_read(saved):
    assert Memory.restored(saved | {"most": 200}, 5).stored() == saved | {"most": 5}
