"""Whatever release 47f71de showed to its users is still there. Additions are allowed."""

import builtins
import dataclasses
import json
import sys
from pathlib import Path

import pytest

import mrad
from tests.release import scenes, surface

PINNED = json.loads(Path(__file__).with_name("surface.json").read_text())
EITHER, KEYWORD = "positional or keyword", "keyword-only"


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    return surface.write_capture(tmp_path_factory.mktemp("release"))


@pytest.fixture(scope="module")
def objects(capture):
    return surface.instances(capture)


@pytest.fixture(scope="module")
def outputs(capture, objects):
    return surface.outputs(capture, objects)


@pytest.mark.parametrize("name", PINNED["names"])
def test_a_name_is_kept(name):
    assert surface.named(name) is not None
    assert name in mrad.__all__ or name.startswith(("theory.", "__"))


@pytest.mark.parametrize("name", PINNED["bases"])
def test_an_error_is_caught_by_the_same_bases(name):
    for base in PINNED["bases"][name]:
        assert issubclass(surface.named(name), getattr(builtins, base, None) or surface.named(base))


@pytest.mark.parametrize("name", PINNED["attributes"])
def test_attributes_are_kept(name, objects):
    assert [each for each in PINNED["attributes"][name] if not hasattr(objects[name], each)] == []


@pytest.mark.parametrize("name", PINNED["fields"])
def test_fields_keep_their_order(name, objects):
    one, pinned = objects[name], PINNED["fields"][name]
    fields = getattr(one, "_fields", None) or [field.name for field in dataclasses.fields(one)]
    assert [field for field in fields if field[0] != "_"][: len(pinned)] == pinned


@pytest.mark.parametrize("name", PINNED["arguments"])
def test_arguments_keep_their_position_kind_and_default(name):
    pinned, now = PINNED["arguments"][name], surface.arguments(surface.named(name))
    old = [argument for kind in pinned.values() for argument in kind]

    def as_pinned(kind):
        """An argument that was required may have gained a default."""
        return [bare if (bare := a.partition("=")[0]) in old else a for a in now.get(kind, [])]

    positional = pinned.get(EITHER, [])
    assert as_pinned(EITHER)[: len(positional)] == positional
    assert set(old) <= {*as_pinned(EITHER), *as_pinned(KEYWORD)}
    required = {argument for kind in now.values() for argument in kind if "=" not in argument}
    assert required <= set(old)


def test_keywords_that_are_passed_on_are_still_taken(capture):
    """No signature shows these."""
    options = dict.fromkeys(PINNED["reading options"]) | {"column": "syn", "bin": "2s"}
    assert mrad.read(capture, **options)["syn"].bin_seconds == 2
    assert [verdict.title for verdict in mrad.detect_all(capture, **options).series] == ["syn"]
    settings = {"method": "paper", "accept_after": 100, "refit_every": 1000, "warm_up": 100}
    assert "scales" in mrad.Monitor.fit(scenes.noise(512, 0), **settings).parameters


@pytest.mark.parametrize("command", PINNED["flags"])
def test_flags_are_kept(command, cli):
    """Help comes after the flags are parsed, and before their values are judged."""
    words, pinned = [*command.split()[1:], "--help"], PINNED["flags"][command]
    assert cli(*words, "--no-such-flag").status == 2
    assert [flag for flag in pinned["switches"] if cli(*words, flag).status] == []
    assert [flag for flag in pinned["with a value"] if cli(*words, flag, "1").status] == []
    assert [flag for flag in pinned["with a value"] if not cli(*words, flag).status] == []


def test_exit_statuses_are_kept(capture, cli):
    runs = [capture], [capture, "--fail-on-event"], ["absent.csv"]
    assert [cli("detect", *words, "--column=syn", "--jobs=1").status for words in runs] == [0, 1, 2]


def test_keys_are_kept(outputs):
    lost = {name: set(keys) - set(outputs["keys"][name]) for name, keys in PINNED["keys"].items()}
    assert {name: keys for name, keys in lost.items() if keys} == {}
    assert set(PINNED["alertnames"]) <= set(outputs["alertnames"])


def test_columns_keep_their_order(outputs):
    pinned = PINNED["columns"]
    assert {name: outputs["columns"][name][: len(pinned[name])] for name in pinned} == pinned


def test_metrics_keep_their_type_and_labels(outputs):
    for name, pinned in PINNED["metrics"].items():
        if sys.platform == "linux" or not name.startswith("process_"):
            assert outputs["metrics"][name]["type"] == pinned["type"], name
            assert set(outputs["metrics"][name]["labels"]) >= set(pinned["labels"]), name
