"""The highest rate of NetFlow 9 that mrad and nfcapd each take on loopback without loss.

The flows are simulated, and are ordinary traffic. They go to loopback alone.
"""

import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
import numpy as np
import psutil

from benchmarks.tables import at_least, main, table
from tests import exporters, servers

FLOWS, POOL = 40, 4096
RECORD = np.dtype(
    [(name, f">u{size}") for name, (_, size) in zip("abcdefghij", exporters.FIELDS, strict=True)]
)


def bodies():
    """Flows from 20,000 clients to 2,000 servers of very unequal popularity."""
    random, rows = np.random.default_rng(0), np.zeros(POOL * FLOWS, RECORD)
    rows["a"] = 0x0A000000 + random.integers(0, 20_000, len(rows))
    rows["b"] = 0xC6120000 + random.zipf(1.3, len(rows)) % 2000
    rows["c"] = random.integers(32768, 61000, len(rows))
    rows["d"], rows["e"] = random.choice([53, 80, 443], len(rows)), 17
    rows["g"] = random.geometric(0.1, len(rows))
    rows["f"], rows["h"], rows["i"] = 700 * rows["g"], exporters.UPTIME, exporters.UPTIME
    return [exporters.flow_set(256, part.tobytes()) for part in rows.reshape(POOL, FLOWS)]


class Sender:
    """An exporter whose clock moves only while it sends."""

    def __init__(self, port):
        self.socket, self.sent, self.bodies = socket.socket(type=socket.SOCK_DGRAM), 0, bodies()
        self.socket.connect(("127.0.0.1", port))
        self.second = int(time.time()) - 86_400
        self.send(exporters.template())

    def send(self, body):
        self.socket.send(exporters.v9(body, second=self.second, sequence=self.sent))
        self.sent += 1

    def run(self, rate, seconds):
        """Gives the datagrams a second that it achieved."""
        began, first, origin = time.monotonic(), self.sent, self.second
        while (passed := time.monotonic() - began) < seconds:
            self.second = origin + int(passed)
            for _ in range(min(first + int(rate * passed) - self.sent, 256)):
                self.send(self.bodies[self.sent % POOL])
            time.sleep(0.0005 * (self.sent - first >= int(rate * passed)))
        return (self.sent - first) / seconds


def by_nfcapd(rate, seconds):
    with tempfile.TemporaryDirectory() as folder:
        port = servers.free_port()
        command = ["nfcapd", "-b", "127.0.0.1", "-p", str(port), "-w", folder, "-B", str(4 << 20)]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            servers.wait_for(lambda: any(Path(folder).iterdir()))
            achieved = (sender := Sender(port)).run(rate, seconds)
            time.sleep(1)
            process.send_signal(signal.SIGINT)
        told = subprocess.run(["nfdump", "-R", folder, "-I"], capture_output=True, text=True).stdout
    return achieved, int(re.search(r"Flows: (\d+)", told)[1]) == FLOWS * (sender.sent - 1)


def training(path, rate):
    """Totals like those to come, so that the monitors are at work from the first bin."""
    flows = rate * FLOWS * (1 + 0.02 * np.random.default_rng(0).standard_normal(600))
    rows = [f"{1_700_000_000 + n},{10 * f},{7000 * f},{f},0\n" for n, f in enumerate(flows)]
    path.write_text("time,packets,bytes,flows,syn\n" + "".join(rows))
    return path


def by_mrad(rate, seconds):
    """Bins of a second close throughout the run, and each is tested and searched."""
    port, metrics = servers.free_port(), servers.free_port()
    options = f"watch --listen {port} --metrics {metrics} --bin 1s --late 2s --train".split()

    def received():
        try:
            text = httpx.get(f"http://127.0.0.1:{metrics}", trust_env=False, timeout=60).text
        except httpx.TransportError:
            return None
        return [float(n) for n in re.findall(r"(?m)^mrad_records_total (.*)", text)]

    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "mrad", *options, training(Path(folder, "a.csv"), rate)]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        try:
            servers.wait_for(received, 300)
            # The first bins load the code and fit the monitors, which is done once.
            (sender := Sender(port)).run(min(rate, 1000), 5)
            servers.wait_for(lambda: received() == [FLOWS * (sender.sent - 1)], 300)
            while psutil.Process(process.pid).cpu_percent(0.5) > 10:
                pass
            achieved = sender.run(rate, seconds)
            # A backlog that takes long to clear would have been a loss in a longer run.
            time.sleep(0.5)
            return achieved, received() == [FLOWS * (sender.sent - 1)]
        finally:
            process.kill()
            process.wait()


def highest(collector, seconds, steps):
    """By bisection of the logarithm, between 5,000 and 160,000 datagrams a second."""
    low, high, best = 5000, 160_000, 0
    for _ in range(steps):
        achieved, whole = collector(rate := (low * high) ** 0.5, seconds)
        low, high, best = (rate, high, max(best, achieved)) if whole else (low, rate, best)
    return best * FLOWS


@table("collector", "flows a second without loss", "over nfcapd's")
def rates(quick):
    if not shutil.which("nfcapd"):
        sys.exit("this benchmark needs nfcapd, of the package nfdump")
    if quick:  # This proves that it runs. A shared machine allows no verdict on speed.
        at_least("flows taken by both", min(by(100, 1)[1] for by in (by_nfcapd, by_mrad)), True)
        return
    theirs, ours = (highest(collector, 10, 5) for collector in (by_nfcapd, by_mrad))
    yield "nfcapd, writing files", f"{round(theirs, -4):,.0f}", 1
    yield "mrad, detecting and searching", f"{round(ours, -4):,.0f}", f"{ours / theirs:.2f}"


if __name__ == "__main__":
    main("collector", rates)
