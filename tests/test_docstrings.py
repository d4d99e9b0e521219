"""Every public name has a docstring that covers its parameters, and every example in one runs."""

import dataclasses
import doctest
import inspect
import re
from functools import cached_property

import pytest

import mrad
from mrad.inputs.options import ReadOptions

PUBLIC = {name: getattr(mrad, name) for name in mrad.__all__} | {
    f"theory.{name}": getattr(mrad.theory, name) for name in mrad.theory.__all__
}
FUNCTIONS = [name for name, thing in PUBLIC.items() if inspect.isfunction(thing)]
DATACLASSES = [name for name, thing in PUBLIC.items() if dataclasses.is_dataclass(thing)]
MAIN_CLASSES = ["Clock", "Detection", "Event", "Findings", "Incident", "Monitor", "Series"]


def members(cls):
    """The public methods and properties of a class, with those it inherits from mrad's own."""
    for base in reversed(cls.__mro__):
        for name, member in vars(base).items() if base.__module__.startswith("mrad.") else ():
            if name.startswith("_"):
                continue
            if isinstance(member, property | cached_property):
                yield name, member
            elif inspect.isroutine(member):
                yield name, getattr(cls, name)


EVERYTHING = PUBLIC | {
    f"{owner}.{name}": member
    for owner, cls in PUBLIC.items()
    if inspect.isclass(cls)
    for name, member in members(cls)
}
CALLABLES = ["Monitor"] + [
    name for name, thing in EVERYTHING.items() if callable(thing) and not inspect.isclass(thing)
]


def docstring(name):
    return inspect.cleandoc(EVERYTHING[name].__doc__ or "")


def sections(name):
    parts = re.split(r"(?m)^([A-Z][\w ]+)\n-{3,}\n", docstring(name))
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def described(name, heading):
    """The names in a section that have an indented description under them."""
    entries = re.findall(r"(?m)^(\S.*)\n +\S", sections(name).get(heading, ""))
    return {word.lstrip("*") for entry in entries for word in entry.split(" : ")[0].split(", ")}


@pytest.mark.parametrize("name", EVERYTHING)
def test_it_opens_with_a_sentence(name):
    # A dataclass with no docstring is given its signature as one, which has no full stop.
    assert docstring(name).partition("\n")[0].endswith(".")


@pytest.mark.parametrize("name", CALLABLES)
def test_every_parameter_is_described(name):
    parameters = set(inspect.signature(EVERYTHING[name]).parameters) - {"self"}
    assert described(name, "Parameters") == parameters


def test_every_option_of_read_is_described():
    assert described("read", "Other Parameters") == set(ReadOptions.__annotations__)


@pytest.mark.parametrize("name", DATACLASSES)
def test_every_field_is_described(name):
    fields = {field.name for field in dataclasses.fields(PUBLIC[name]) if field.name[0] != "_"}
    assert fields - described(name, "Attributes") - described(name, "Parameters") == set()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_says_what_it_returns(name):
    assert described(name, "Returns")


@pytest.mark.parametrize("name", FUNCTIONS + MAIN_CLASSES)
def test_it_has_an_example(name):
    assert ">>>" in sections(name).get("Examples", "")


@pytest.mark.filterwarnings("error::mrad.MradWarning")
@pytest.mark.parametrize("name", [name for name in EVERYTHING if ">>>" in docstring(name)])
def test_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(docstring(name), {"mrad": mrad}, name, None, 0)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert not outcome.failed, "".join(report)
