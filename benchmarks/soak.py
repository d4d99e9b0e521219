"""Simulated weeks through `mrad watch`, while the service, its file, clock and sink all fail."""

import random
import subprocess
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path

import numpy as np
import psutil

import mrad
from benchmarks import planted
from benchmarks.tables import at_least, at_most, main, table
from tests import servers

FAULTS = ("kill", "rename", "copytruncate", "clock step", "failing sink")
START, WARM = 1_767_571_200, 2 * 86_400


def counters(days, _):
    """A header, lines of a time and the rest, and the attacks' times: two a day, on daily waves."""
    minutes, chance = np.arange(days * 1440), np.random.default_rng(0)
    level = 1000 * (1.5 - np.cos(2 * np.pi * minutes / 1440))
    level *= 1 + 0.05 * mrad.fgn(len(minutes), 0.8, 0)
    slots = np.arange(WARM // 60, len(minutes) - 720, 720)
    onsets = slots + chance.integers(0, 500, len(slots))
    for onset in onsets:
        level[onset : onset + 20] += 5000
    lines = [(START + 60 * m, f",{value:.0f}\n") for m, value in zip(minutes, level, strict=True)]
    return "time,bytes\n", lines, [(START + 60 * at, START + 60 * (at + 20)) for at in onsets]


def flows(days, folder):
    """The same of a Zeek log, with an attack every four hours."""
    kinds = ("syn-flood", "udp-flood", "scan", "amplification")
    starts = range(6 * 60, days * 1440 - 120, 240)
    attacks = [f"{kinds[n % 4]}:{at + 37 * (n % 3)}m:15m:200%" for n, at in enumerate(starts)]
    truth = planted.simulated(folder / "whole.log", attacks, 0, 24 * days, 1)
    text = (folder / "whole.log").read_text().splitlines(keepends=True)
    header = "".join(line for line in text if line[0] == "#" and not line.startswith("#close"))
    lines = [(float(ln[: (at := ln.index("\t"))]), ln[at:]) for ln in text if ln[0] != "#"]
    return header, lines, [tuple(planted.seconds(t[k]) for k in ("start", "end")) for t in truth]


class Trial:
    """The writer, the service and the pager."""

    def __init__(self, folder, header, url):
        self.path, self._header, self.offset, self._turns = folder / "feed", header, 0, 0
        self.path.write_text(header)
        options = "--state", folder / "state", "--webhook", url, "--false-alarm-every", "365d"
        self._command = [sys.executable, "-m", "mrad", "watch", self.path, *options]
        self._command += "--checkpoint-every", "1s"
        self.start()

    def start(self):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.process = subprocess.Popen(self._command, **quiet)

    def write(self, lines):
        with self.path.open("a") as file:
            file.writelines(f"{at + self.offset:.3f}{rest}" for at, rest in lines)

    def await_reading(self):
        def is_read():
            files = psutil.Process(self.process.pid).open_files()
            size = self.path.stat().st_size
            return any(file.path == str(self.path) and file.position == size for file in files)

        servers.wait_for(is_read, 300)

    def await_checkpoint(self):
        """A day passes in a second here, so a rotation waits until the service has caught up."""
        self.await_reading()
        process, state = psutil.Process(self.process.pid), self.path.with_name("state")
        servers.wait_for(lambda: process.cpu_percent(0.3) < 8, 300)
        idle = time.time()
        servers.wait_for(lambda: state.exists() and state.stat().st_mtime > idle, 300)

    def suffer(self, fault):
        if fault == "kill":
            self.process.kill()
            self.process.wait()
            self.start()
        elif fault == "clock step":
            self.offset = 0 if self.offset else -3600
        else:
            self.await_checkpoint()
            self._turns += 1
            old = self.path.with_name(f"feed.{self._turns}")
            self.path.rename(old) if fault == "rename" else old.write_bytes(self.path.read_bytes())
            self.path.write_text(self._header)
        self.await_reading()


def soak(source, days, rounds):
    chance, failing = random.Random(0), [0.0]

    def answer(_):
        return 503 if time.monotonic() < failing[0] else 200

    with tempfile.TemporaryDirectory() as name, servers.receiver(answer) as (url, alerts):
        header, lines, attacks = source(days, folder := Path(name).resolve())
        trial, edges = Trial(folder, header, url), np.linspace(0, len(lines), rounds + 1)
        faults = chance.sample(FAULTS * (rounds // len(FAULTS)), rounds)
        shifts = [set() for _ in attacks]
        try:
            for first, last in zip(edges[:-1].astype(int), edges[1:].astype(int), strict=True):
                trial.write(part := lines[first:last])
                for own, (start, end) in zip(shifts, attacks, strict=True):
                    own.update([trial.offset] * bool(start <= part[-1][0] and part[0][0] <= end))
                time.sleep(chance.uniform(0, 0.5))
                if (fault := faults.pop()) == "failing sink":
                    failing[0] = time.monotonic() + chance.uniform(1, 8)
                else:
                    trial.suffer(fault)
            trial.await_checkpoint()
            told = None
            while told != (told := len(alerts)):
                time.sleep(max(failing[0] - time.monotonic(), 0) + 12)
        finally:
            trial.process.kill()
    return scored(alerts, attacks, shifts)


def scored(alerts, attacks, shifts):
    """The attacks, those delivered, and the other incidents above minor and in all."""
    found, true, others = set(), set(), {}
    for alert in (alert for alert in alerts if alert["status"] == "firing"):
        began = datetime.fromisoformat(alert["start"]).timestamp()
        own = {
            number
            for number, (start, end) in enumerate(attacks)
            if any(start - 300 <= began - shift <= end for shift in shifts[number])
        }
        found |= own
        true |= {alert["incident"]} if own else set()
        others[alert["incident"]] = others.get(alert["incident"]) or alert["severity"] != "minor"
    false = [serious for incident, serious in others.items() if incident not in true]
    return len(attacks), len(found), sum(false), len(false)


@table("simulated source", "faults", "attacks delivered", "other incidents", "those above minor")
def weeks(quick):
    cases = [("one-minute rows", counters, 42, 60), ("Zeek flows", flows, 2, 20)]
    for name, source, days, rounds in [("rows", counters, 6, 5)] if quick else cases:
        attacks, found, serious, false = soak(source, days, rounds)
        at_least(f"attacks delivered from {name}", found, attacks)
        at_most(f"other incidents above minor from {name}", serious, 0)
        yield f"{name}, {days} days", rounds, f"{found} of {attacks}", false, serious


if __name__ == "__main__":
    main("soak", weeks)
