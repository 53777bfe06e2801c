"""What the live monitor keeps across a restart, as named arrays. docs/health.md describes the file."""

import json
from dataclasses import asdict, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from battery.config.pack import Pack
from master.health.evidence import Table, empty_table
from master.health.findings import KINDS, Finding
from master.health.live import LiveHealth
from master.health.model import PackModel
from master.health.sensors import Sensors
from master.health.shapes import SOCS
from master.health.track import Count

VERSION = 1
# A board without a clock of its own may start in any year.
_LONGEST_DOWNTIME_S = 365 * 86400.0
_COUNTERS = ("minutes_seen", "fitted_at_ah", "largest_a", "reviewed_s")
_FIRST_CELL_COLUMN = Table._fields.index("cell_weight")

Arrays = dict[str, NDArray[Any]]


class NewerError(Exception):
    """It was written by a later release."""


def saved(health: LiveHealth, pack: Pack, now_s: float, unix_s: float) -> Arrays:
    """Copies, so that they can be written while the monitor goes on."""
    monitor = health.monitor
    about = {
        "version": VERSION,
        "pack": _fingerprint(health, pack),
        "time_s": now_s + health.shift_s,
        "unix_s": unix_s,
        "serials": health.serials,
        "counters": {name: getattr(monitor, name) for name in _COUNTERS},
        "count": asdict(monitor.track.count),
        "model": monitor.model and asdict(monitor.model) | {"ocv_v": monitor.model.ocv_v.tolist()},
        "adapted_v": None if health.adapted_v is None else health.adapted_v.tolist(),
        "findings": [asdict(finding) for finding in monitor.findings],
    }
    arrays: Arrays = {
        "about": np.frombuffer(json.dumps(about).encode(), np.uint8),
        "track": monitor.track.table.copy(),
        "sensors": np.array(list(vars(monitor.sensors).values())),
        "balanced_so_far_ah": health.balanced_ah.copy(),
    }
    for at, (name, column) in enumerate(monitor.table._asdict().items()):
        arrays[name] = column.astype(np.float32 if at >= _FIRST_CELL_COLUMN else np.float64)
    return arrays


def restore(health: LiveHealth, pack: Pack, arrays: Arrays, now_s: float, unix_s: float) -> bool:
    """Returns whether it was of this pack. Raises ValueError, LookupError or TypeError if it is damaged."""
    about, monitor = json.loads(arrays["about"].tobytes()), health.monitor
    if about["version"] > VERSION:
        raise NewerError(about["version"])
    if about["pack"] != _fingerprint(health, pack):
        return False
    table = Table(*(arrays[name].astype(float) for name in Table._fields))
    model = about["model"] and PackModel(**about["model"] | {"ocv_v": _curve(about["model"]["ocv_v"])})
    findings = [Finding(**finding) for finding in about["findings"]]
    cells, rows = monitor.groups.cells, len(table.period_s)
    shapes = [(rows, *column.shape[1:]) for column in empty_table(monitor.groups)]
    shapes += [monitor.track.table.shape[1:], (len(fields(Sensors)), cells), (cells,), (pack.layout.modules,)]
    found = [column.shape for column in table]
    found += [
        arrays["track"].shape[1:],
        arrays["sensors"].shape,
        arrays["balanced_so_far_ah"].shape,
        (len(about["serials"]),),
    ]
    if found != shapes or not all(0 <= finding.cell < cells and finding.kind in KINDS for finding in findings):
        raise ValueError("its parts do not fit each other")
    count, counters = Count(**about["count"]), [about["counters"][name] + 0 for name in _COUNTERS]
    adapted_v = about["adapted_v"] and _curve(about["adapted_v"])
    downtime_s = min(max(unix_s - about["unix_s"], 0.0), _LONGEST_DOWNTIME_S)

    health.shift_s = about["time_s"] + downtime_s - now_s
    health.serials, health.adapted_v = about["serials"], adapted_v
    health.balanced_before_ah = health.balanced_ah = arrays["balanced_so_far_ah"]
    monitor.table, monitor.model, monitor.findings, monitor.sensors = (
        table,
        model,
        findings,
        Sensors(*arrays["sensors"]),
    )
    monitor.track.table, monitor.track.count = arrays["track"], count
    monitor.track.add_gap(downtime_s)
    for name, value in zip(_COUNTERS, counters, strict=True):
        setattr(monitor, name, value)
    health.resume()
    return True


def _fingerprint(health: LiveHealth, pack: Pack) -> list[Any]:
    """With other cells, or another grouping of them, the evidence no longer applies."""
    middle_v = round(pack.cell_model.ocv(np.array([0.5])).item(), 3)
    return [
        list(pack.layout.cells),
        health.monitor.groups.sizes.tolist(),
        pack.capacities_ah.round(3).tolist(),
        middle_v,
    ]


def _curve(values: list[float]) -> NDArray[np.float64]:
    ocv_v = np.array(values, dtype=float)
    if ocv_v.shape != SOCS.shape or not (np.diff(ocv_v) > 0).all():
        raise ValueError("its curve does not rise")
    return ocv_v
