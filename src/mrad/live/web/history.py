"""Past incidents, in SQLite."""

import json
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mrad._base.errors import StateError
from mrad.live.sinks.sink import Record
from mrad.live.wall_clock import WallClock
from mrad.results.severity import SEVERITIES

VERSION = 1
MOST_INCIDENTS = 10_000
_SCHEMA = f"""
begin;
create table incidents (
    id text primary key, began integer, written real, status text, severity integer,
    words text, record text, trace text
);
create index by_time on incidents (began);
pragma user_version = {VERSION};
commit;
"""


class History:
    """It keeps ended incidents for `keep` seconds. With no `path` it is only in memory."""

    def __init__(self, path: Path | None, keep: float, wall: WallClock) -> None:
        self._path = path
        self.keep = keep
        self._wall = wall
        self._lock = threading.Lock()
        try:
            self._db = sqlite3.connect(path or ":memory:", check_same_thread=False)
        except sqlite3.Error as error:
            raise StateError(f"cannot open {path}: {error}") from None
        with self._transaction() as db:
            (version,) = db.execute("pragma user_version").fetchone()
            if version > VERSION:
                raise StateError(
                    f"{path} has history format {version}, and this mrad reads up to {VERSION}; "
                    "upgrade mrad"
                )
            # The log keeps the file whole if the process is killed, without a wait for the disk.
            db.executescript(
                "pragma journal_mode = wal; pragma synchronous = normal;" + _SCHEMA * (not version)
            )

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def put(self, record: Record, trace: dict[str, Any] | None = None) -> None:
        """`trace` is the series around it. Without one, any earlier one stays."""
        words = " ".join(
            str(record.get(name) or "")
            for name in ("headline", "who", "titles", "labels", "source")
        )
        row = (
            record["id"],
            record["began"],
            self._wall.time(),
            record["status"],
            SEVERITIES.index(record["severity"]),
            words.lower(),
        )
        with self._transaction() as db:
            db.execute(
                "insert or replace into incidents values (?1, ?2, ?3, ?4, ?5, ?6, ?7, "
                "coalesce(?8, (select trace from incidents where id = ?1)))",
                (*row, json.dumps(record), trace and json.dumps(trace)),
            )
            db.execute(
                "delete from incidents where status = 'resolved' and (written < ? or id in "
                "(select id from incidents order by began desc limit -1 offset ?))",
                (self._wall.time() - self.keep, MOST_INCIDENTS),
            )

    def get(self, name: str, column: str = "record") -> Any:
        """An incident's `record` or `trace`. Raises `KeyError` if there is no such incident."""
        assert column in ("record", "trace")
        with self._transaction() as db:
            if not (
                row := db.execute(
                    f"select {column} from incidents where id = ?", (name,)
                ).fetchone()
            ):
                raise KeyError(name)
        return row[0] and json.loads(row[0])

    def find(
        self,
        status: str = "",
        severity: str = SEVERITIES[0],
        words: str = "",
        limit: int = MOST_INCIDENTS,
        offset: int = 0,
    ) -> list[Record]:
        """Newest first: those of at least this `severity` that hold these `words`."""
        with self._transaction() as db:
            rows = db.execute(
                "select record from incidents where ?1 in ('', status) and severity >= ?2 and "
                "instr(words, ?3) order by began desc, id limit ?4 offset ?5",
                (status, SEVERITIES.index(severity), words.lower(), limit, offset),
            ).fetchall()
        return [json.loads(record) for (record,) in rows]

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock, self._db:
                yield self._db
        except sqlite3.Error as error:
            raise StateError(
                f"cannot use the history {self._path}: {error}; if it is damaged, move it away"
            ) from None
