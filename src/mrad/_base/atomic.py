"""Writing a file so that a reader sees either the old content or all of the new."""

import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from mrad._base.errors import MradError


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces `path` only if the block finishes."""
    target = Path(path)
    try:
        if target.exists() and not target.is_file():
            # A pipe or device must be written to, not replaced.
            with target.open("wb") as file:
                yield file
            return
        target = target.resolve()
        draft = target.with_name(f"{_draft_prefix(target)}{os.urandom(8).hex()}.tmp")
        try:
            with draft.open("xb") as file:
                if target.exists():
                    draft.chmod(target.stat().st_mode)
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise MradError(f"cannot write {path}: {error.strerror or error}") from error


def remove_drafts(path: Path) -> None:
    """Remove what writers of `path` left when they were killed."""
    target = path.resolve()
    for draft in target.parent.glob(f"{_draft_prefix(target)}*.tmp"):
        draft.unlink(missing_ok=True)


def _draft_prefix(target: Path) -> str:
    return f".mrad-{zlib.crc32(os.fsencode(target.name)):08x}-"


def check_output(path: Path | None, inputs: Iterable[str | Path | None]) -> None:
    """Refuse at once an output that cannot be written or would replace an input."""
    if path is None:
        return
    if path.is_dir() or not path.parent.is_dir():
        raise MradError(
            f"cannot write {path}: {'it is a folder' if path.is_dir() else 'no such folder'}"
        )
    if path.is_file() and any(
        name and Path(name).is_file() and path.samefile(name) for name in inputs
    ):
        raise MradError(f"{path} is an input, and would be overwritten; choose another name")
