"""What monitors export, from the real tools where Debian has them; and the remedy of each
refusal.
"""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mrad

START = 1_773_619_200
TIMES, VALUES = (
    (START + 300 * np.arange(100)).tolist(),
    np.random.default_rng(0).integers(500, 900, 100).tolist(),
)
POINTS = list(zip(TIMES, VALUES, strict=True))


def shell(command):
    command = command.replace("mrad ", f"{sys.executable} -m mrad ")
    return subprocess.run(command, shell=True, check=True, capture_output=True, text=True).stdout


def remedy(cli, name):
    """The command that refusing the file names, to write the bins in place of detecting."""
    refused = cli("detect", name)
    assert refused.status == 2
    return re.search("use: (.*)", refused.err)[1].replace("mrad detect", "mrad bin")


def counters(name):
    return "\n".join(
        f'net,host=a\\ b,if={name} bytes={total}i,up=true,note="x y" {t}000000000'
        for t, total in zip([START - 300, *TIMES], np.cumsum([10**9, *VALUES]), strict=True)
    )


EXPORTS = {
    "in": "\n".join(
        [
            f"{TIMES[-1] + 7} 9000000 9000000",
            f"{TIMES[-1] + 7} 1 1 1 1",
            *(f"{t} {v} 3 999 9" for t, v in POINTS[::-1]),
            *(f"{START - 1800 * k} 5 5 5 5" for k in (1, 2, 3)),
            "",
        ]
    ),
    "NetworkIn": json.dumps(
        {
            "MetricDataResults": [
                {"Id": "m", "Label": "NetworkIn", "Timestamps": TIMES[::-1], "Values": VALUES[::-1]}
            ]
        }
    ),
    "rx{interface=b}": json.dumps(
        {
            "vnstatversion": "2",
            "interfaces": [
                {
                    "name": name,
                    "traffic": {
                        "total": {"rx": 1},
                        "fiveminute": [
                            {"id": 1, "date": {}, "timestamp": t, "rx": v * k, "tx": 1}
                            for t, v in POINTS
                        ],
                    },
                }
                for name, k in (("a", 2), ("b", 1))
            ],
        }
    ).replace('"date": {}', '"date": {"year": 1}'),
    "bytes{if=b}": counters("a") + "\n" + counters("b"),
    "value{itemid=2}": "itemid,clock,value,ns\n"
    + "".join(f"2,{t},{v},{v**3}\n1,{t + 21},7,{v}\n" for t, v in POINTS),
    "column 1{target=b}": json.dumps(
        [{"target": name, "datapoints": [[v, t] for t, v in POINTS]} for name in "ab"]
    ),
    "octets": json.dumps(
        {"results": [{"series": [{"columns": ["time", "octets"], "values": POINTS}]}]}
    ),
    "hits": "@timestamp,hits\n"
    + "".join(
        f'"Mar 16, 2026 @ {t // 3600 % 24:02}:{t // 60 % 60:02}:00.000",{v}\n' for t, v in POINTS
    ),
    "rx": "rx tx\n" + "".join(f"{t} {v} 1\n" for t, v in POINTS),
    "polled": "polled,created_at\n" + "".join(f"{v},{t}\n" for t, v in POINTS),
    "a": "time,a,b\n"
    + "".join(f"{t},{v},1\n" for t, v in POINTS[:50])
    + "time,b,a\n"
    + "".join(f"{t},1,{v}\n" for t, v in POINTS[50:]),
}


@pytest.mark.parametrize("title", EXPORTS)
def test_an_export_has_its_values_at_their_times(tmp_path, title):
    (tmp_path / "a").write_text(EXPORTS[title])
    series = mrad.read(tmp_path / "a")[title]
    assert series.values[-100:].tolist() == VALUES
    assert series.time(len(series) - 100).startswith("2026-03-16T00:00:00")


def test_rrdtool(cli, program):
    program("rrdtool")
    shell(
        f"rrdtool create a.rrd -b {START - 300} -s 300 DS:in:GAUGE:600:U:U DS:out:GAUGE:600:U:U "
        "RRA:AVERAGE:0.5:1:900"
    )
    shell("rrdtool update a.rrd " + " ".join(f"{t}:{v}:1" for t, v in POINTS))
    span = f"-s {START - 300} -e {TIMES[-1]}"
    xport = f"rrdtool xport {span} DEF:a=a.rrd:in:AVERAGE XPORT:a:in"
    for command in (
        f"rrdtool fetch a.rrd AVERAGE {span}",
        xport,
        f"{xport} --json",
        f"{xport} --json -t",
        f"{xport} -t",
    ):
        Path("out").write_text(shell(command))
        series = mrad.read("out")["in"]
        assert (series.time(0), series.values[:100].tolist()) == ("2026-03-16T00:00:00Z", VALUES)
    Path("a.xml").write_text(shell("rrdtool dump a.rrd"))
    assert remedy(cli, "a.xml") == remedy(cli, "a.rrd")
    assert f"2026-03-16T00:00:00Z,{VALUES[0]},1" in shell(
        remedy(cli, "a.rrd").replace("FILE", "a.rrd").replace("-s -1d", span)
    )


def test_sar(cli, program):
    shell(f"{program('sar')} -n DEV -o sa 1 4 > report")
    assert remedy(cli, "report") == remedy(cli, "sa")
    header, *rows = shell(remedy(cli, "sa").replace("FILE", "sa")).splitlines()
    assert "rxpck/s" in header
    assert len(rows) == 4


def test_a_database(cli, program):
    values = ",".join(map(str, POINTS))
    shell(f"{program('sqlite3')} db 'create table t (time, load); insert into t values {values}'")
    assert f"00:00:00Z,{VALUES[0]}\n" in shell(
        remedy(cli, "db").replace("FILE", "db").replace("TABLE", "t")
    )


def test_reports_of_a_capture(cli, program):
    cli("simulate", "-o", "a.pcap", "--duration", "5s")
    binned = cli("bin", "a.pcap").out
    shell(
        f"{program('tshark')} -r a.pcap -q -z io,stat,1 > stat; {program('tcpdump')} -nr a.pcap > "
        "dump"
    )
    assert shell(remedy(cli, "stat").replace("CAPTURE", "a.pcap")) == binned
    assert shell(remedy(cli, "dump").replace("tcpdump", "tcpdump -r a.pcap")) == binned
    shell(f"mkdir flows; {program('nfpcapd')} -r a.pcap -w flows; nfdump -R flows > screen")
    assert shell(remedy(cli, "screen").replace("-r FILE", "-R flows")).startswith(
        "time,packets,bytes,flows,syn"
    )


def test_lists_that_are_not_one_table(cli, program):
    program("jq")
    Path("a").write_text(
        json.dumps(
            {"fine": [{"time": t, "v": v} for t, v in POINTS], "coarse": [{"time": 1, "v": 1}] * 9}
        )
    )
    command = re.search("`(.*)`", cli("bin", "a").err)[1]
    assert f"00:00:00Z,{VALUES[0]}\n" in shell(
        command.replace("FILE", "a").replace("detect", "bin")
    )
