"""State files: a zip of one JSON document and plain arrays, each with a checksum. No pickle."""

import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from mrad._base.atomic import atomic_write
from mrad._base.errors import StateError

VERSION = 1
DOCUMENT, ARRAY = "state.json", "$array"
_DAMAGE = (zipfile.BadZipFile, zlib.error, ValueError, KeyError, TypeError, EOFError, RuntimeError)


def write_state(path: str | os.PathLike[str], kind: str, content: dict[str, Any]) -> None:
    """`content` is JSON's types and arrays. A file that is not such a state is never replaced."""
    if Path(path).is_file() and Path(path).stat().st_size:
        read_state(path, kind, arrays=False)
    arrays: list[Any] = []

    def stored(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        arrays.append(value)
        return {ARRAY: f"{len(arrays)}.npy"}

    document = json.dumps({"kind": kind, "version": VERSION, "content": content}, default=stored)
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(DOCUMENT), document)
        for number, array in enumerate(arrays, 1):
            with archive.open(zipfile.ZipInfo(f"{number}.npy"), "w") as member:
                np.save(member, array, allow_pickle=False)


def read_state(path: str | os.PathLike[str], kind: str, arrays: bool = True) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(path) as archive:
            text = archive.read(DOCUMENT)
            head = json.loads(text)
            if head["version"] > VERSION:
                raise StateError(
                    f"{path} has state format {head['version']}, and this mrad reads up to "
                    f"{VERSION}; upgrade mrad"
                )
            if head["kind"] != kind:
                raise StateError(f"{path} is the state of a {head['kind']}, and not of a {kind}")
            if archive.testzip():
                raise zipfile.BadZipFile("a checksum is wrong")

            def restored(entry: dict[str, Any]) -> Any:
                if list(entry) != [ARRAY] or not arrays:
                    return entry
                with archive.open(entry[ARRAY]) as member:
                    return np.load(member, allow_pickle=False)

            return json.loads(text, object_hook=restored)["content"]
    except StateError:
        raise
    except OSError as error:
        raise StateError(f"cannot read {path}: {error.strerror or error}") from None
    except _DAMAGE as error:
        raise damaged(path, error) from None


def damaged(path: str | os.PathLike[str], cause: Exception) -> StateError:
    return StateError(
        f"{path} is damaged, or is no mrad state ({cause}); move it away to start afresh"
    )
