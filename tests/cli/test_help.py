"""What a newcomer meets first: the help, completion, and the default output."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from mrad.cli.help import EXAMPLES


@pytest.mark.parametrize("command", EXAMPLES)
def test_help_ends_with_examples_that_use_real_options(cli, command):
    options, examples = cli(command, "--help").out.split("Examples:")
    assert "<" not in options
    assert "Exit status:" in examples
    assert [
        word for word in examples.replace(",", "").split() if word[0] == "-" and word not in options
    ] == []


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("mrad wa", "watch"),
        ("mrad detect --verb", "--verbose"),
        ("mrad watch --direction d", "down"),
    ],
)
def test_bash_completes(program, typed, offered):
    script = f"""eval "$(_MRAD_COMPLETE=source_bash mrad)"
        COMP_WORDS=({typed}) COMP_CWORD={typed.count(" ")}
        _mrad_completion mrad; echo "${{COMPREPLY[@]}}" """
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        [program("bash"), "-c", script], env=os.environ | {"PATH": path}, capture_output=True
    )
    assert done.stdout.decode().split() == [offered]


def test_the_output_fits_100_columns_and_its_filters_can_be_pasted(cli, program, tmp_path):
    cli("simulate", "-o", "a.pcap", "--duration", "5m", "--attack", "scan:::20%")
    brief, whole = cli("detect", "a.pcap").out, cli("detect", "a.pcap", "--verbose").out
    assert max(map(len, whole.splitlines())) <= 100
    assert ("Memory:" in brief, "Memory:" in whole) == (False, True)
    wireshark = brief.split("Wireshark:")[1].split("tcpdump:")[0]
    command = [program("tshark"), "-r", "a.pcap", "-c", "60000", "-Y", wireshark]
    assert b"203.0.113.66" in subprocess.run(command, capture_output=True).stdout
    (tmp_path / "rule").write_text(brief.split("nftables:")[1].split("These match")[0])
    subprocess.run([program("nft"), "-c", "-f", "rule"], check=True)
