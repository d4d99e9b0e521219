"""Writes the command reference from the commands' own help: `python -m docs.commands`."""

from pathlib import Path

import typer

from mrad.cli import app

PAGE = Path(__file__).parent / "reference" / "command.md"
OPENING = """# The command

This page is generated from the commands' own `--help`.

`mrad --install-completion` makes your shell complete the commands and their options, and
`mrad --show-completion` prints the script instead. `mrad --version` prints the version.
"""


def rows(heading, pairs):
    lines = [f"| {heading} | |", "| --- | --- |"]
    for name, meaning in pairs:
        # Each alternative is code of its own, since a bar inside code breaks some renderers.
        names = " or ".join(f"`{part}`" for part in name.split("|"))
        lines.append(
            f"| {names} | {' '.join(meaning.split()).replace('[', '(').replace(']', ')')} |"
        )
    return "\n".join(lines)


def reference():
    parts = [OPENING.rstrip()]
    for name, command in typer.main.get_command(app).commands.items():
        parts += [
            f"## mrad {name}",
            command.help,
            "\n".join(["```shell", *command.examples(), "```"]),
        ]
        sections = command.sections(typer.Context(command)) | {"Exit status": command.statuses()}
        parts += [rows(heading, pairs) for heading, pairs in sections.items()]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference())
