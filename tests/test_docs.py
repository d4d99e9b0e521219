"""Every example in the manual runs and prints what is shown, and the references are whole."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import mrad
from docs import commands

ROOT = Path(__file__).parents[1]
PAGES = sorted((ROOT / "docs").rglob("*.md"))
README = ROOT / "README.md"


def blocks(page, languages="sh|python|console"):
    return re.findall(rf"(?ms)^```({languages})\n(.*?)^```", page.read_text())


def outline(text):
    """Without the figures that the last digits of a library could move."""
    return re.sub(r"\d[\d.,e-]*", "0", " ".join(text.split()))


def printed(language, code, cli, capfd):
    """Only what needs a shell gets one, since each new process takes seconds to start."""
    if language == "python":
        exec(code, {"__name__": "__main__"})
        return capfd.readouterr().out
    lines = code.splitlines()
    if all(re.fullmatch(r"mrad [\w ./:%=,-]+", line) for line in lines):
        runs = [cli(*line.split()[1:]) for line in lines]
        assert [run.err for run in runs if run.status] == []
        return "".join(run.out for run in runs)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-ec", code], env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("page", [*filter(blocks, [README, *PAGES])], ids=lambda page: page.stem)
def test_examples_run(page, cli, capfd):
    """A `console` block has a command and its output, with ... for what is left out."""
    for language, code in blocks(page):
        code, shown = code[2:].split("\n", 1) if language == "console" else (code, "")
        output = printed(language, code, cli, capfd)
        for part in re.split(r"(?m)^ *\.\.\.$", shown):
            assert outline(part) in outline(output)


def test_the_configurations_are_sound(cli, tmp_path):
    texts = [text for page in PAGES for _, text in blocks(page, "toml")]
    assert texts
    for text in texts:
        (tmp_path / "mrad.toml").write_text(text)
        assert cli("watch", "--config", "mrad.toml", "--check").err == "mrad: mrad.toml is sound\n"


def test_systemd_takes_the_unit(program, tmp_path):
    [(_, unit)] = blocks(ROOT / "docs" / "guide" / "service.md", "ini")
    (path := tmp_path / "mrad.service").write_text(unit.replace("/opt/mrad", sys.prefix))
    done = subprocess.run([program("systemd-analyze"), "verify", path], capture_output=True)
    assert (done.returncode, b"mrad" in done.stderr) == (0, False), done.stderr


def test_the_command_reference_is_current():
    assert outline(commands.PAGE.read_text()) == outline(commands.reference()), "run make docs"


def test_links_lead_somewhere():
    for page in (README, *PAGES):
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_reference_has_every_public_name():
    reference = (ROOT / "docs" / "reference" / "api.md").read_text()
    assert [
        name for name in mrad.__all__ if not re.search(rf"::: mrad\S*\b{name}\b", reference)
    ] == []
