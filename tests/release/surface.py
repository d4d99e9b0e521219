"""What the installed mrad shows to its users, seen through public names and the command alone."""

import inspect
import json
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from functools import reduce

import httpx
from prometheus_client.parser import text_string_to_metric_families

import mrad
from tests.release import scenes
from tests.release.service import PATIENCE, peer
from tests.servers import free_port, wait_for


def named(path):
    return reduce(getattr, path.split("."), mrad)


def arguments(function):
    """The arguments by kind and in order, each as `name` or `name=default`."""
    kinds = {}
    for name, argument in inspect.signature(function).parameters.items():
        if name != "self" and argument.kind not in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            default = "" if argument.default is argument.empty else f"={argument.default!r}"
            kinds.setdefault(argument.kind.description, []).append(name + default)
    return kinds


def run(*words):
    done = subprocess.run([*scenes.MRAD, *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def defaults(text):
    """The default that a command's help gives for each flag, in brackets or in words."""
    found = {}
    for entry in re.findall(r"(?m)^  -.*(?:\n   .*)*", text):
        stated = re.search(
            r"\[default: (.+?)\]|Default: (.+?)\.(?: |$)|(\S+) \(the default\)",
            " ".join(entry.split()),
        )
        if stated:
            found[re.search(r"--[a-z-]+", entry)[0]] = stated[stated.lastindex]
    return found


def samples(metrics):
    return {
        sample.name: {"type": family.type, "labels": sorted(sample.labels)}
        for family in text_string_to_metric_families(metrics)
        for sample in family.samples
    }


def write_capture(folder):
    path = folder / "attack.pcap"
    path.write_bytes(scenes.packets("quiet", range(scenes.BINS)))
    return path


def instances(capture):
    """One object of each public class, and of those that public functions return, by name."""
    traffic, findings = mrad.read(capture, bin="1s"), mrad.detect_all(capture, bin="1s", jobs=1)
    series, incident = traffic["packets"], findings.incidents[0]
    monitor = mrad.Monitor.fit(series.values[: scenes.SAVED])
    objects = [
        *(traffic, series, series.clock, mrad.detect(series)),
        *(findings, findings.series[0], incident, incident.lead),
        *(incident.attribution, incident.attribution.sources[0]),
        # The first release has none.
        *filter(None, [getattr(incident, "diagnosis", None)]),
        *(monitor, monitor.update(series.values[scenes.SAVED :])[0]),
        *(mrad.outlier_map(scenes.noise(512, 0)), mrad.estimate_hurst(scenes.noise(512, 0))),
    ]
    found = {type(one).__name__: one for one in objects}
    return found | {"error_rates()": mrad.error_rates([True, False], [True, False])}


def keys(*documents):
    """The path to every key, such as `series[].events[].start`."""

    def paths(value, path):
        if isinstance(value, list | tuple):
            for item in value:
                yield from paths(item, f"{path}[]")
        elif isinstance(value, dict):
            for key, item in value.items():
                yield (inner := f"{path}.{key}".lstrip("."))
                yield from paths(item, inner)

    return sorted({path for document in documents for path in paths(document, "")})


def outputs(capture, objects):
    """The keys of every JSON document, the columns of every table, and the service's metrics."""
    events, simulated = capture.with_name("events.csv"), capture.with_name("simulated.csv")
    with ThreadPoolExecutor(1) as pool:
        # The service spends much of its time waiting.
        served = pool.submit(_served, capture)
        detected = run("detect", capture, "--bin=1s", "--jobs=1", "--json", "--csv", events)
        run("simulate", "-o", simulated, "--bins=256", "--shift=3")
        run("simulate", "-o", capture.with_name("scan.pcap"), "--duration=1m", "--attack=scan")
        binned = run("bin", capture)
    printed, posted, metrics = served.result()
    paper = mrad.Monitor.fit(scenes.noise(512, 0), method="paper")
    documents = {
        "mrad detect --json": [json.loads(detected)],
        "truth of a series": [_json(capture.with_name("simulated.csv.truth.json"))],
        "truth of a capture": [_json(capture.with_name("scan.pcap.truth.json"))],
        "Detection.to_dict()": [objects["Detection"].to_dict()],
        "Findings.to_dict()": [objects["Findings"].to_dict()],
        "Monitor.parameters": [objects["Monitor"].parameters],
        "Monitor.parameters of the paper's method": [paper.parameters],
        "webhook": posted["/hook"],
        "Alertmanager": posted["/api/v2/alerts"],
    }
    for status in ("firing", "resolved"):
        documents[f"mrad watch, {status}"] = [a for a in printed if a["status"] == status]
    return {
        "keys": {name: keys(*found) for name, found in documents.items()},
        "columns": {
            "mrad detect --csv": _header(events.read_text()),
            "mrad bin": _header(binned),
            "mrad simulate": _header(simulated.read_text()),
            "Detection.to_frame()": list(objects["Detection"].to_frame().columns),
            "Findings.to_frame()": list(objects["Findings"].to_frame().columns),
        },
        "metrics": samples(metrics),
        "alertnames": sorted(
            {alert["labels"]["alertname"] for body in posted["/api/v2/alerts"] for alert in body}
        ),
    }


def _json(path):
    return json.loads(path.read_text())


def _header(text):
    return text.splitlines()[0].split(",")


def _served(capture):
    """What `mrad watch` prints, what it posts to each path of a receiver, and its /metrics."""
    with peer() as (address, posted):
        url, port = f"http://{address}", free_port()
        flags = f"--webhook={url}/hook", f"--alertmanager={url}", f"--metrics={port}"
        command = [*scenes.WATCH, "--column=packets", *flags]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as service:
            try:
                service.stdin.write(capture.read_bytes())
                service.stdin.flush()
                wait_for(
                    lambda: len(posted["/hook"]) >= 2 <= len(posted["/api/v2/alerts"]), PATIENCE
                )
                metrics = httpx.get(f"http://127.0.0.1:{port}/metrics", trust_env=False).text
                printed = service.communicate()[0]
            finally:
                service.kill()
    return [json.loads(line) for line in printed.splitlines()], posted, metrics
