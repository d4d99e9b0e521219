"""State files: a zip of one JSON document and its arrays, with checksums and no pickle.

From format 2 on, the arrays' bytes follow each other in one member. In format 1 each has its own.
"""

import json
import math
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from mrad._base.atomic import atomic_write
from mrad._base.errors import StateError

VERSION = 3
DOCUMENT, ARRAYS, ARRAY = "state.json", "arrays", "$array"
_DAMAGE = (zipfile.BadZipFile, zlib.error, ValueError, KeyError, TypeError, EOFError, RuntimeError)
# The size and time of each file that this process last wrote, which need not be checked again.
_written: dict[Path, tuple[int, int]] = {}


def write_state(path: str | os.PathLike[str], kind: str, content: dict[str, Any]) -> None:
    """`content` is JSON's types and arrays. A file that is not such a state is never replaced."""
    if Path(path).is_file() and _stamp(path)[0] and _stamp(path) != _written.get(Path(path)):
        read_state(path, kind, arrays=False)
    arrays: list[Any] = []

    def stored(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        arrays.append(np.ascontiguousarray(value))
        return {ARRAY: [value.dtype.str, *value.shape]}

    document = json.dumps({"kind": kind, "version": VERSION, "content": content}, default=stored)
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(DOCUMENT), document)
        with archive.open(zipfile.ZipInfo(ARRAYS), "w", force_zip64=True) as member:
            for first in range(0, len(arrays), 256):
                member.write(b"".join(arrays[first : first + 256]))
    _written[Path(path)] = _stamp(path)


def _stamp(path: str | os.PathLike[str]) -> tuple[int, int]:
    status = Path(path).stat()
    return status.st_size, status.st_mtime_ns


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
            if not arrays:
                return head["content"]
            with archive.open(ARRAYS if head["version"] > 1 else DOCUMENT) as joined:

                def restored(entry: dict[str, Any]) -> Any:
                    if list(entry) != [ARRAY]:
                        return entry
                    if head["version"] == 1:
                        with archive.open(entry[ARRAY]) as member:
                            return np.load(member, allow_pickle=False)
                    dtype, *shape = entry[ARRAY]
                    content = joined.read(np.dtype(dtype).itemsize * math.prod(shape))
                    return np.frombuffer(content, dtype).reshape(shape).copy()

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
