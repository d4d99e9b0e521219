"""Benchmarks put their tables on the page of evidence, and say what is missing."""

import os
import subprocess
import sys

import pytest

from benchmarks import backgrounds, tables

PAGE = "Before\n<!-- trial: sizes -->\nold\n<!-- end -->\nAfter\n"


@tables.table("size", "found")
def sizes(quick):
    yield 1, r"\1"


def unmarked(quick):
    pytest.fail("it ran, though its table has no place")


def without_data(quick):
    yield backgrounds.real("absent")


@pytest.fixture
def page(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "EVIDENCE", path := tmp_path / "evidence.md")
    monkeypatch.setattr(tables, "quieten", lambda: None)
    monkeypatch.setattr(tables, "_broken", [])
    monkeypatch.setattr(sys, "argv", ["trial"])
    path.write_text(PAGE)
    return path


def test_a_table_replaces_the_old_one(page):
    tables.main("trial", sizes)
    assert page.read_text() == PAGE.replace(
        "old", "\n| size | found |\n| --- | --- |\n| 1 | \\1 |\n"
    )


def test_a_quick_run_leaves_the_page_alone(page):
    sys.argv.append("--quick")
    tables.main("trial", sizes)
    assert page.read_text() == PAGE


def test_a_missing_marker_stops_the_run_before_it_starts(page):
    with pytest.raises(SystemExit, match="<!-- trial: unmarked -->"):
        tables.main("trial", sizes, unmarked)
    assert page.read_text() == PAGE


def test_a_marker_with_no_end_does_not_swallow_the_next_table(page):
    page.write_text("<!-- trial: open -->\n" + PAGE)
    with pytest.raises(SystemExit, match="no place"):
        tables.publish("trial: open", [])


def test_an_unknown_part_is_refused(page, capsys):
    sys.argv.append("size")
    with pytest.raises(SystemExit):
        tables.main("trial", sizes)
    assert "choose from sizes" in capsys.readouterr().err


def test_a_broken_guard_fails_after_the_table_is_written(page):
    tables.at_least("power", 0.5, 0.9)
    with pytest.raises(SystemExit, match="must be at least"):
        tables.main("trial", sizes)
    assert "| size | found |" in page.read_text()


def test_missing_data_is_explained(page):
    sys.argv.append("--quick")
    with pytest.raises(SystemExit, match=r"absent\.csv is missing.*MRAD_DATA"):
        tables.main("trial", without_data)


def test_the_environment_names_the_folder_of_data(tmp_path):
    printed = subprocess.check_output(
        [sys.executable, "-c", "from benchmarks.backgrounds import DATA; print(DATA)"],
        env=os.environ | {"MRAD_DATA": str(tmp_path)},
        cwd=tables.DOCS.parent,
        text=True,
    )
    assert printed.strip() == str(tmp_path.resolve())
