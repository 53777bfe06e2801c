"""The SQLite file. What is dropped depends on size and on the order of writing, never on the wall clock."""

import json
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import NamedTuple

from battery.arrays import Floats
from battery.errors import RunError
from master.gateway.history.series import PACK, Layout, merged, packed, unpacked

FILE_NAME = "history.sqlite"
# Format 2 only adds stretches of unlike modules. A file stays at 1, which every release reads, until it holds one.
FIRST_VERSION, VERSION = 1, 2
# Each tier's seconds per row, and its share of a full file.
SHARES = {1: 0.05, 10: 0.15, 60: 0.15, 600: 0.5, 7200: 0.15}
PACK_ONLY_STEP_S = 1
# A smaller step back is a time server's correction, and not worth a new stretch.
SLACK_S = 2.0
_ROW_OVERHEAD_BYTES = 40
_DROP_ROWS = 64

_TABLES = """
CREATE TABLE stretches (id INTEGER PRIMARY KEY, layout TEXT NOT NULL, last_s REAL NOT NULL);
CREATE TABLE usage (step_s INTEGER PRIMARY KEY, bytes INTEGER NOT NULL);
CREATE TABLE dropped (step_s INTEGER, stretch INTEGER, from_s INTEGER, to_s INTEGER, PRIMARY KEY (step_s, stretch));
"""
_TIER = """
CREATE TABLE tier_{0} (start_s INTEGER, stretch INTEGER, part INTEGER, data BLOB, UNIQUE (start_s, stretch, part));
INSERT INTO usage VALUES ({0}, 0);
"""


@dataclass
class Batch:
    """Summaries that are not yet written, by step and start."""

    layout: Layout
    first_s: float
    last_s: float
    summaries: dict[tuple[int, int], Floats] = field(default_factory=dict)


class Row(NamedTuple):
    start_s: int
    stretch: int
    summary: Floats


@contextmanager
def opened(folder: Path, write: bool = False, name: str = FILE_NAME) -> Iterator["Database"]:
    """One transaction. Raises RunError whatever is wrong with the file or the disk."""
    path = folder / name
    try:
        if write:
            folder.mkdir(parents=True, exist_ok=True)
        stored = write or (path.exists() and path.stat().st_size > 0)
        with closing(sqlite3.connect(path if stored else ":memory:", isolation_level=None)) as connection:
            _prepare(connection, path)
            connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            yield Database(connection)
            connection.execute("COMMIT")
    except (sqlite3.OperationalError, OSError) as error:
        raise RunError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    except (sqlite3.DatabaseError, zlib.error, ValueError, TypeError, LookupError) as error:
        raise RunError(f"{path}: is damaged ({error}). Move it away to begin a new history.") from None


def _prepare(connection: sqlite3.Connection, path: Path) -> None:
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version > VERSION:
        raise RunError(f"{path}: has format {version}, and this release reads {VERSION}. Upgrade, or move it away.")
    if version < FIRST_VERSION:
        if connection.execute("SELECT 1 FROM sqlite_master").fetchone():
            raise RunError(f"{path}: is another program's database. Move it away.")
        tables = _TABLES + "".join(map(_TIER.format, SHARES))
        connection.executescript(
            f"PRAGMA auto_vacuum = FULL; BEGIN; {tables} PRAGMA user_version = {FIRST_VERSION}; COMMIT;"
        )


class Database:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._execute = connection.execute

    def layout(self, stretch: int) -> Layout:
        stored = json.loads(self._execute("SELECT layout FROM stretches WHERE id = ?", (stretch,)).fetchone()[0])
        pack_series, module_series = tuple(stored["pack_series"]), tuple(stored["module_series"])
        series_by_module = tuple(tuple(names) for names in stored.get("series_by_module", ()))
        return Layout(stored["pack"], stored["modules"], pack_series, module_series, series_by_module)

    def layouts(self) -> list[Layout]:
        """The distinct ones, newest first."""
        stretches = self._execute("SELECT max(id) FROM stretches GROUP BY layout ORDER BY 1 DESC").fetchall()
        return [self.layout(stretch) for (stretch,) in stretches]

    def stretch_of(self, batch: Batch) -> int:
        """Within a stretch the layout is fixed and time runs forward, so no row is mixed with another day's."""
        last = self._execute("SELECT id, last_s FROM stretches ORDER BY id DESC LIMIT 1").fetchone()
        if last is None:
            return 1
        goes_on = batch.first_s >= last[1] - SLACK_S and self.layout(last[0]) == batch.layout
        return int(last[0]) + (not goes_on)

    def rows(self, step_s: int, part: int, after: tuple[float, int], to_s: float, limit: int = -1) -> Iterator[Row]:
        """In order of start and stretch, beginning after that pair."""
        for start_s, stretch, data in self._execute(
            f"SELECT start_s, stretch, data FROM tier_{step_s} WHERE (start_s, stretch) > (?, ?) AND start_s < ?"
            " AND part = ? ORDER BY start_s, stretch LIMIT ?",
            (*after, to_s, part, limit),
        ):
            yield Row(start_s, stretch, unpacked(data))

    def has_dropped(self, step_s: int, from_s: float, to_s: float) -> bool:
        query = "SELECT 1 FROM dropped WHERE step_s = ? AND to_s > ? AND from_s < ?"
        return self._execute(query, (step_s, from_s, to_s)).fetchone() is not None

    def add(self, batch: Batch) -> None:
        stretch, layout = self.stretch_of(batch), batch.layout
        stored = asdict(layout)
        if layout.series_by_module:
            self._execute(f"PRAGMA user_version = {VERSION}")
        else:
            del stored["series_by_module"]
        self._execute("REPLACE INTO stretches VALUES (?, ?, ?)", (stretch, json.dumps(stored), batch.last_s))
        for (step_s, start_s), summary in batch.summaries.items():
            parts = [PACK] if step_s == PACK_ONLY_STEP_S else range(layout.modules + 1)
            grown = sum(self._merge(step_s, (start_s, stretch, p), summary[:, layout.columns(p)]) for p in parts)
            self._count(step_s, grown)

    def shrink_to(self, max_bytes: int) -> None:
        while self._used_bytes() > max_bytes:
            usage = dict(self._execute("SELECT step_s, bytes FROM usage"))
            if not self._drop_oldest(max(SHARES, key=lambda step_s: usage[step_s] / SHARES[step_s])):
                return

    def _merge(self, step_s: int, key: tuple[int, int, int], summary: Floats) -> int:
        """Returns the bytes that the tier has grown by."""
        query = f"SELECT rowid, data FROM tier_{step_s} WHERE (start_s, stretch, part) = (?, ?, ?)"
        if stored := self._execute(query, key).fetchone():
            data = packed(merged([unpacked(stored[1]), summary]))
            self._execute(f"UPDATE tier_{step_s} SET data = ? WHERE rowid = ?", (data, stored[0]))
            return len(data) - len(stored[1])
        data = packed(summary)
        self._execute(f"INSERT INTO tier_{step_s} VALUES (?, ?, ?, ?)", (*key, data))
        return len(data) + _ROW_OVERHEAD_BYTES

    def _drop_oldest(self, step_s: int) -> bool:
        query = f"SELECT rowid, start_s, stretch, length(data) FROM tier_{step_s} ORDER BY rowid LIMIT {_DROP_ROWS}"
        if not (oldest := self._execute(query).fetchall()):
            return False
        for _, start_s, stretch, _ in oldest:
            self._execute(
                "INSERT INTO dropped VALUES (?, ?, ?, ?) ON CONFLICT (step_s, stretch)"
                " DO UPDATE SET to_s = max(to_s, excluded.to_s)",
                (step_s, stretch, start_s, start_s + step_s),
            )
        self._execute(f"DELETE FROM tier_{step_s} WHERE rowid <= ?", (oldest[-1][0],))
        self._count(step_s, -sum(row[3] + _ROW_OVERHEAD_BYTES for row in oldest))
        self._forget_empty_stretches()
        return True

    def _forget_empty_stretches(self) -> None:
        firsts = [self._execute(f"SELECT stretch FROM tier_{s} ORDER BY rowid LIMIT 1").fetchone() for s in SHARES]
        first = min(filter(None, firsts), default=(0,))
        self._execute("DELETE FROM stretches WHERE id < ?", first)
        self._execute("DELETE FROM dropped WHERE stretch < ?", first)

    def _count(self, step_s: int, grown_bytes: int) -> None:
        self._execute("UPDATE usage SET bytes = bytes + ? WHERE step_s = ?", (grown_bytes, step_s))

    def _used_bytes(self) -> int:
        pages, free, page_bytes = (
            int(self._execute(f"PRAGMA {name}").fetchone()[0]) for name in ("page_count", "freelist_count", "page_size")
        )
        return (pages - free) * page_bytes
