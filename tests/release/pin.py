"""Writes `surface.json` and `states/` with the code of a release.

They were written by release 47f71de. From the root of this repository:

    git worktree add ../release 47f71de
    PYTHONPATH=../release/src python -m tests.release.pin ../release

Never run it on newer code to make a test pass: users have these names in their programs and such
files on their disks. To pin a later release too, give a second argument, the folder to write to.
`b9f6088/states/` holds the states of that release, which have format 2.
"""

import dataclasses
import inspect
import json
import lzma
import re
import sys
import tempfile
import typing
from pathlib import Path

import mrad
from tests.release import scenes, surface

PROTOCOLS = "__array__", "__getitem__", "__iter__", "__len__", "_repr_html_"


def documented_words(release):
    """Every word that the manual sets as code."""
    text = "".join(page.read_text() for page in sorted((release / "docs").glob("*.md")))
    return set(re.findall(r"\w+", " ".join(re.findall(r"(?s)```.*?```|`[^`]+`", text))))


def python_surface(objects, words):
    theory = [
        f"theory.{name}"
        for name, value in vars(mrad.theory).items()
        if name[0] != "_" and getattr(value, "__module__", "") == mrad.theory.__name__
    ]
    names = [*mrad.__all__, "__version__", *theory]
    fields, attributes, callables = (
        {},
        {},
        [n for n in names if inspect.isfunction(surface.named(n))],
    )
    for name, one in sorted(objects.items()):
        own = [f.name for f in dataclasses.fields(one)] if dataclasses.is_dataclass(one) else []
        own = own or list(getattr(one, "_fields", ()))
        if own:
            fields[name] = [field for field in own if field[0] != "_"]
        attributes[name] = [
            member
            for member in dir(one)
            if member in PROTOCOLS or (member[0] != "_" and member in {*words, *own})
        ]
        if name in names:
            # A class with private fields is not for users to build.
            callables += [name] * all(field[0] != "_" for field in own)
            methods = (m for m in attributes[name] if inspect.ismethod(getattr(one, m)))
            callables += [f"{name}.{method}" for method in methods if method[0] != "_"]
    errors = [name for name in names if name.endswith(("Error", "Warning"))]
    (options,) = typing.get_args(typing.get_type_hints(mrad.read)["options"])
    return {
        "names": names,
        "bases": {n: [b.__name__ for b in surface.named(n).__mro__[1:-2]] for n in errors},
        "attributes": attributes,
        "fields": fields,
        "arguments": {name: surface.arguments(surface.named(name)) for name in callables},
        "reading options": list(options.__annotations__),
    }


def flags(*command):
    """The flags in a command's help, apart by whether they take a value."""
    found = {"switches": [], "with a value": []}
    for entry in re.findall(r"(?m)^  (-\S+(?: \S+)*)", surface.run(*command, "--help")):
        spellings = re.findall(r"(?:^|[ /])(--?[a-z][a-z-]*)", entry)
        found["switches" if entry.endswith(spellings[-1]) else "with a value"] += spellings
    return found


def command_surface():
    commands = re.findall(r"(?m)^  (\w+)  ", surface.run("--help").partition("Commands:")[2])
    return {"mrad": flags()} | {f"mrad {command}": flags(command) for command in commands}


def write_states(folder, scratch):
    """Gives the alerts that were firing in each state as it was saved."""
    firing = {}
    for mood in scenes.MOODS:
        for method in ("adaptive", "paper"):
            training, values = scenes.monitor_values(method, mood)
            clock = mrad.Clock(scenes.EPOCH * 10**9, 86_400 // scenes.DAY * 10**9, "UTC")
            series = mrad.Series(training, clock if method == "adaptive" else None)
            monitor = mrad.Monitor.fit(series, scenes.BUDGET, method=method)
            alerts = [vars(alert) for alert in monitor.update(values[: scenes.SAVED])]
            (path := folder / f"monitor-{method}-{mood}.state").unlink(missing_ok=True)
            monitor.save(path)
            firing[path.stem] = onsets(alerts, [""] * (mood == "firing"))
        for name, source in scenes.SOURCES.items():
            (path := folder / f"watch-{name}-{mood}.state").unlink(missing_ok=True)
            (trace := scratch / "training.csv").write_bytes(
                scenes.rows(mood, range(-scenes.WARM_UP, 0))
            )
            train = ["--train", trace] * (name == "rows")
            alerts, _ = scenes.watch(name, mood, range(scenes.SAVED), "--state", path, *train)
            firing[path.stem] = onsets(alerts, source.titles * (mood == "firing"))
            put_away(path)
    return {state: alerts for state, alerts in firing.items() if alerts}


def put_away(state):
    """The search's tables take megabytes, and are nearly all zeros."""
    for side_file in state.parent.glob(f"{state.name}.*"):
        side_file.unlink()
    if state.stat().st_size > 10**6:
        state.with_suffix(".state.xz").write_bytes(lzma.compress(state.read_bytes()))
        state.unlink()


def onsets(alerts, titles):
    """A release that searches the addresses also fires for the victim, which has labels."""
    totals = [alert.get("title", "") for alert in alerts if not alert.get("labels")]
    assert sorted(totals) == sorted(titles), alerts
    return {a.get("title", ""): {key: a[key] for key in ("start", "start_bin")} for a in alerts}


def main(release, folder=Path(__file__).parent):
    assert Path(mrad.__file__).is_relative_to(release), f"mrad is imported from {mrad.__file__}"
    (states := folder / "states").mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        capture = surface.write_capture(Path(scratch))
        objects = surface.instances(capture)
        pinned = python_surface(objects, documented_words(release))
        pinned |= {"flags": command_surface()} | surface.outputs(capture, objects)
        firing = write_states(states, Path(scratch))
    for path, content in ((folder / "surface.json", pinned), (states / "onsets.json", firing)):
        path.write_text(json.dumps(content, indent=1) + "\n")


if __name__ == "__main__":
    main(*(Path(argument).resolve() for argument in sys.argv[1:]))
