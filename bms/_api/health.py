"""A pack's health from its own logs, or from the gateway's history."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path
from typing import Any

from battery.config.settings import Document
from battery.errors import InputError, RunError
from battery.lab.logs import LogOptions, read_blocks
from bms._api.arguments import File, check_range
from bms.starting.chemistries import named
from master.gateway.history.cells import CellHistory
from master.gateway.history.database import FILE_NAME
from master.health.monitor import Monitor
from master.health.offline import Examination, Told, rows_of
from master.runtime.event_log import read_event_log

_SQLITE = b"SQLite format 3\0"


def health(
    logs: File | Sequence[File],
    *,
    capacity_ah: float | None = None,
    chemistry: str | None = None,
    from_day: float = 1.0,
    **options: Any,
) -> dict[str, Any]:
    """What `bms health --json` prints for one pack. `options` are those of `read_log`."""
    check_range("capacity_ah", capacity_ah, 1e-6, 5000)
    check_range("from_day", from_day, 1, 100_000)
    paths = [Path(log) for log in ([logs] if isinstance(logs, str | PathLike) else logs)]
    if not paths:
        raise InputError("logs is empty, but it must name at least one file")
    told = Told(capacity_ah, chemistry_named(chemistry), from_day)
    return examine(paths, told, Document("health", "", options).validate(LogOptions))[0]


def chemistry_named(text: str | None) -> str | None:
    try:
        return None if text is None else named(text).name
    except ValueError as error:
        raise InputError(f"the chemistry {text!r} {error}") from None


def history_in(path: Path) -> Path | None:
    """The gateway's database, if `path` is one or is a state folder that has one."""
    if path.is_dir():
        return next((file for file in (path / "gateway" / FILE_NAME, path / FILE_NAME) if file.is_file()), None)
    if not path.is_file():  # a pipe can be read only once
        return None
    try:
        with path.open("rb") as file:
            return path if file.read(len(_SQLITE)) == _SQLITE else None
    except OSError:
        return None  # the log's reader will say why


def examine(
    paths: Sequence[Path], told: Told, options: LogOptions, progress: Callable[[float], None] = lambda _: None
) -> tuple[dict[str, Any], Monitor]:
    histories = [history for path in paths if (history := history_in(path))]
    if histories and len(paths) > 1:
        raise InputError(f"{histories[0]}: is a whole history, and cannot be joined with other logs. Give it alone.")
    notes: list[str] = []
    if histories:
        examination, starts_at = _of_history(histories[0], told, notes)
    else:
        examination, starts_at = _of_logs(paths, told, options, notes, progress)
    if told.from_day > 1:
        notes.append(f"the days before day {told.from_day:g} are left out")
    start = starts_at.isoformat(sep=" ", timespec="seconds") if starts_at else None
    return examination.result() | {"starts_at": start, "notes": notes}, examination.monitor


def _of_logs(
    paths: Sequence[Path], told: Told, options: LogOptions, notes: list[str], progress: Callable[[float], None]
) -> tuple[Examination, datetime | None]:
    blocks = read_blocks(paths, options, notes, progress)
    first = next(blocks)
    rows = rows_of(first)
    examination = Examination(str(paths[0]), [rows.cells_v.shape[1]], told)
    examination.feed(rows)
    for block in blocks:
        examination.feed(rows_of(block))
    return examination, first.starts_at


def _of_history(path: Path, told: Told, notes: list[str]) -> tuple[Examination, datetime | None]:
    starts_at = None
    events = read_event_log(path.absolute().parent.parent)
    replaced_s = {event["module"]: event["unix_s"] for event in events if event["name"] == "module_replaced"}
    notes += [f"module {module} was replaced, so its earlier readings are left out" for module in replaced_s]
    try:
        history = CellHistory(path, replaced_s)
        examination = Examination(str(path), history.sizes, told, history.modules)
        examination.monitor.may_be_missing = history.was_replaced
        for rows in history.blocks():
            starts_at = starts_at or datetime.fromtimestamp(rows.time_s[0], UTC)
            examination.feed(rows)
    except RunError as error:
        raise InputError(str(error)) from None
    if history.was_bypassed:
        notes.append("sections have been bypassed, so each cell is held against those of its own module")
    notes.append("the history does not record balancing, which can hide a slow leak; the running master allows for it")
    return examination, starts_at
