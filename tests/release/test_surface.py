"""Whatever a release showed to its users is still there. Additions are allowed."""

import builtins
import dataclasses
import json
import sys

import pytest

import mrad
from tests.release import api, scenes, surface

PINNED = {
    release: json.loads((folder / "surface.json").read_text())
    for release, folder in scenes.RELEASES.items()
}
API = json.loads((scenes.RELEASES["b9f6088"] / "api.json").read_text())
EITHER, KEYWORD = "positional or keyword", "keyword-only"


def each(part):
    """Runs a test on every entry of this part of every release, as `name` and `pinned`."""
    cases = [
        pytest.param(name, entry, id=f"{release}-{name}")
        for release, pinned in PINNED.items()
        for name, entry in pinned.get(part, {}).items()
    ]
    return pytest.mark.parametrize(("name", "pinned"), cases)


def lost_keys(pinned, now):
    lost = {name: set(keys) - set(now[name]) for name, keys in pinned.items()}
    return {name: keys for name, keys in lost.items() if keys}


def assert_metrics_are_kept(pinned, now):
    for name, metric in pinned.items():
        if sys.platform == "linux" or not name.startswith("process_"):
            assert now[name]["type"] == metric["type"], name
            assert set(now[name]["labels"]) >= set(metric["labels"]), name


@pytest.fixture(params=PINNED)
def release(request):
    return PINNED[request.param]


@pytest.fixture(scope="module")
def served():
    return api.outputs()


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    return surface.write_capture(tmp_path_factory.mktemp("release"))


@pytest.fixture(scope="module")
def objects(capture):
    return surface.instances(capture)


@pytest.fixture(scope="module")
def outputs(capture, objects):
    return surface.outputs(capture, objects)


@pytest.mark.parametrize("name", sorted({n for one in PINNED.values() for n in one["names"]}))
def test_a_name_is_kept(name):
    assert surface.named(name) is not None
    assert name in mrad.__all__ or name.startswith(("theory.", "__"))


@each("bases")
def test_an_error_is_caught_by_the_same_bases(name, pinned):
    for base in pinned:
        assert issubclass(surface.named(name), getattr(builtins, base, None) or surface.named(base))


@each("attributes")
def test_attributes_are_kept(name, pinned, objects):
    assert [member for member in pinned if not hasattr(objects[name], member)] == []


@each("fields")
def test_fields_keep_their_order(name, pinned, objects):
    one = objects[name]
    fields = getattr(one, "_fields", None) or [field.name for field in dataclasses.fields(one)]
    assert [field for field in fields if field[0] != "_"][: len(pinned)] == pinned


@each("arguments")
def test_arguments_keep_their_position_kind_and_default(name, pinned):
    now = surface.arguments(surface.named(name))
    old = [argument for kind in pinned.values() for argument in kind]

    def as_pinned(kind):
        """An argument that was required may have gained a default."""
        return [bare if (bare := a.partition("=")[0]) in old else a for a in now.get(kind, [])]

    positional = pinned.get(EITHER, [])
    assert as_pinned(EITHER)[: len(positional)] == positional
    assert set(old) <= {*as_pinned(EITHER), *as_pinned(KEYWORD)}
    required = {argument for kind in now.values() for argument in kind if "=" not in argument}
    assert required <= set(old)


def test_keywords_that_are_passed_on_are_still_taken(release, capture):
    """No signature shows these."""
    options = dict.fromkeys(release["reading options"]) | {"column": "syn", "bin": "2s"}
    assert mrad.read(capture, **options)["syn"].bin_seconds == 2
    assert [verdict.title for verdict in mrad.detect_all(capture, **options).series] == ["syn"]
    settings = {"method": "paper", "accept_after": 100, "refit_every": 1000, "warm_up": 100}
    assert "scales" in mrad.Monitor.fit(scenes.noise(512, 0), **settings).parameters


@each("flags")
def test_flags_are_kept(name, pinned, cli):
    """Help comes after the flags are parsed, and before their values are judged."""
    words = [*name.split()[1:], "--help"]
    assert cli(*words, "--no-such-flag").status == 2
    assert [flag for flag in pinned["switches"] if cli(*words, flag).status] == []
    assert [flag for flag in pinned["with a value"] if cli(*words, flag, "1").status] == []
    assert [flag for flag in pinned["with a value"] if not cli(*words, flag).status] == []


@each("defaults")
def test_flags_keep_their_defaults(name, pinned, cli):
    now = surface.defaults(cli(*name.split()[1:], "--help").out)
    assert {flag: now.get(flag) for flag in pinned} == pinned


def test_exit_statuses_are_kept(capture, cli):
    runs = [capture], [capture, "--fail-on-event"], ["absent.csv"]
    assert [cli("detect", *words, "--column=syn", "--jobs=1").status for words in runs] == [0, 1, 2]


def test_keys_are_kept(release, outputs):
    assert lost_keys(release["keys"], outputs["keys"]) == {}
    assert set(release["alertnames"]) <= set(outputs["alertnames"])


def test_columns_keep_their_order(release, outputs):
    pinned = release["columns"]
    assert {name: outputs["columns"][name][: len(pinned[name])] for name in pinned} == pinned


def test_metrics_keep_their_type_and_labels(release, outputs):
    assert_metrics_are_kept(release["metrics"], outputs["metrics"])


def test_routes_answer_with_the_same_status(served):
    assert served["routes"] == API["routes"]


def test_a_collector_keeps_the_keys_that_it_serves_and_sends(served):
    assert lost_keys(API["keys"], served["keys"]) == {}


def test_a_collector_keeps_its_metrics(served):
    assert_metrics_are_kept(API["metrics"], served["metrics"])
