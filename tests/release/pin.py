"""Writes the files that pin a release, with the code of that release.

From the root of this repository:

    git worktree add ../release b9f6088
    PYTHONPATH=../release/src python -m tests.release.pin ../release b9f6088 surface collector

The last words say what to write. Release 47f71de has `surface` and `states`, and b9f6088 also has
`api`, `collector` and `configuration`. To pin a later release, add it to `scenes.RELEASES`.

Never run it on newer code to make a test pass: users have these names in their programs and such
files on their disks.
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
from tests.release import api, collector, configuration, scenes, surface

PROTOCOLS = "__array__", "__getitem__", "__iter__", "__len__", "_repr_html_"


def documented_words(release):
    """Every word that the manual sets as code."""
    text = "".join(page.read_text() for page in sorted((release / "docs").rglob("*.md")))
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


def flags(text):
    """The flags in a command's help, apart by whether they take a value."""
    found = {"switches": [], "with a value": []}
    for entry in re.findall(r"(?m)^  (-\S+(?: \S+)*)", text):
        spellings = re.findall(r"(?:^|[ /])(--?[a-z][a-z-]*)", entry)
        found["switches" if entry.endswith(spellings[-1]) else "with a value"] += spellings
    return found


def command_surface():
    commands = re.findall(r"(?m)^  (\w+)  ", surface.run("--help").partition("Commands:")[2])
    helps = {"mrad": surface.run("--help")}
    helps |= {f"mrad {command}": surface.run(command, "--help") for command in commands}
    return {
        "flags": {command: flags(text) for command, text in helps.items()},
        "defaults": {command: surface.defaults(text) for command, text in helps.items()},
    }


def write_json(path, content):
    path.write_text(json.dumps(content, indent=1) + "\n")


def write_surface(folder, scratch, release):
    capture = surface.write_capture(scratch)
    objects = surface.instances(capture)
    pinned = python_surface(objects, documented_words(release)) | command_surface()
    write_json(folder / "surface.json", pinned | surface.outputs(capture, objects))


def write_collector(folder, scratch):
    """The state and the history, and what the service showed as it saved them."""
    with collector.steered(f"--state={scratch / 'mrad.state'}") as service:
        incidents, mutes = service.incidents(), service.get("/api/status")["mutes"]
        latest = {alert["title"]: alert for alert in service.alerts()}
    firing = [alert for alert in latest.values() if alert["status"] == "firing"]
    assert any(alert["labels"] for alert in firing), "the search has no open alert"
    folder.mkdir(exist_ok=True)
    for name in ("mrad.state", "mrad.state.history"):
        (folder / f"{name}.xz").write_bytes(lzma.compress((scratch / name).read_bytes()))
    firing = [{key: alert[key] for key in ("title", "incident", "start")} for alert in firing]
    write_json(folder / "shown.json", {"incidents": incidents, "mutes": mutes, "firing": firing})


def write_effects(folder, scratch):
    surface.run("watch", "--config", configuration.write(scratch), "--check")
    write_json(folder / configuration.EFFECTS.name, configuration.effects(scratch))


def write_states(folder, scratch):
    """The states, and the alerts that were firing in each as it was saved."""
    folder.mkdir(exist_ok=True)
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
    write_json(folder / "onsets.json", {state: found for state, found in firing.items() if found})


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


def main(release, name, *parts):
    release, folder = Path(release).resolve(), scenes.RELEASES[name]
    assert Path(mrad.__file__).is_relative_to(release), f"mrad is imported from {mrad.__file__}"
    writers = {
        "surface": lambda scratch: write_surface(folder, scratch, release),
        "states": lambda scratch: write_states(folder / "states", scratch),
        "api": lambda _: write_json(folder / "api.json", api.outputs()),
        "collector": lambda scratch: write_collector(folder / "collector", scratch),
        "configuration": lambda scratch: write_effects(folder, scratch),
    }
    folder.mkdir(exist_ok=True)
    for part in parts:
        with tempfile.TemporaryDirectory() as scratch:
            writers[part](Path(scratch))


if __name__ == "__main__":
    main(*sys.argv[1:])
