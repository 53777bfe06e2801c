"""Warnings about a fit: what it had to assume, what it corrected, and where it does not follow a log."""

from pathlib import Path

import numpy as np

from battery.arrays import Floats
from battery.lab.fitting.fit import Fit, step_ratios
from battery.lab.fitting.preparing import FIELD_LOG_ADVICE, ROOM_C, CellTest
from battery.lab.gaps import unlogged

_FULL_NMC_V, _FULL_LFP_V = 4.1, 3.33
_ABOVE_LFP_PLATEAU_V, _ABOVE_LTO_V = 3.45, 2.95
_OTHER_TEMPERATURE_K = 5.0
# About what 10 K does to a cell's resistance.
_DISAGREEING_RATIO = 1.25
_POOR_MEDIAN_ERROR_V = 0.03


def caveats(tests: list[CellTest], fit: Fit) -> list[str]:
    found = _about_temperatures(tests, fit)
    for test, modelled_v in zip(tests, fit.modelled_v, strict=True):
        about_log = (
            _unused_temperature(test),
            _lag(test),
            _doubtful_start(test),
            _gaps(test),
            _poor_fit(test, modelled_v),
        )
        found += [f"{_name(test)}: {text}" for text in about_log if text]
    return found


def _name(test: CellTest) -> str:
    """Escaped, since it also goes into the cell file's heading."""
    return ascii(Path(test.name).name)[1:-1]


def _about_temperatures(tests: list[CellTest], fit: Fit) -> list[str]:
    assumed = [
        (test, ratios)
        for test, ratios in zip(tests, step_ratios(tests, fit), strict=True)
        if not test.logs_temperature and test.stated_c is None
    ]
    if not assumed:
        return []
    text = f"{', '.join(_name(test) for test, _ in assumed)}: no temperature is logged, so {ROOM_C:g} °C is assumed."
    # Taken against the model, a resistance is rid of the log's sampling and SOC.
    resistances = sorted((float(np.median(ratios)), _name(test)) for test, ratios in assumed if ratios.size)
    if resistances:
        (least, least_name), (most, most_name) = resistances[0], resistances[-1]
        if most > _DISAGREEING_RATIO * least > 0:
            text += (
                f" But these logs disagree: the resistance in {most_name} is {most / least:.1f} times that in "
                f"{least_name}, so the model suits neither."
            )
    return [f"{text} Give --temperature-c, once for all logs or once for each."]


def _unused_temperature(test: CellTest) -> str | None:
    logged_c = float(np.median(test.temperature_c))
    if test.stated_c is None or abs(logged_c - test.stated_c) <= _OTHER_TEMPERATURE_K:
        return None
    return (
        f"its own temperatures, around {logged_c:.0f} °C, are used in place of the given {test.stated_c:g} °C. "
        "To set them aside, add --temperature-column none."
    )


def _lag(test: CellTest) -> str | None:
    if test.lag.is_gradual:
        return (
            "its voltage moves more after a step in the current than with it. If that is the logger's delay or filter, "
            "and no fast RC pair, R0 is too low."
        )
    if not test.lag.rows:
        return None
    verb = "lags" if test.lag.rows > 0 else "leads"
    return f"its voltage {verb} the current by {abs(test.lag.rows):.2g} row(s). The fit corrects for that."


def _doubtful_start(test: CellTest) -> str | None:
    near_full_v = test.voltage_v[test.believed & (test.soc > 0.99)]
    if not (test.is_assumed_full and near_full_v.size):
        return None
    full_v, median_v = near_full_v.max(), np.median(test.voltage_v[test.believed])
    is_full_lfp = full_v >= _FULL_LFP_V and median_v < _ABOVE_LFP_PLATEAU_V
    if full_v >= _FULL_NMC_V or is_full_lfp or full_v < _ABOVE_LTO_V:
        return None
    return (
        f"is taken to start full, but {full_v:.2f} V is low for a full lithium cell. "
        "Say where it starts with --initial-soc."
    )


def _gaps(test: CellTest) -> str | None:
    if not (gaps := unlogged(test.time_s).sum()):
        return None
    return f"its {gaps} gap(s) of over 15 minutes are taken as rests. Any charge that moved in them bends the curve."


def _poor_fit(test: CellTest, modelled_v: Floats) -> str | None:
    error_v = float(np.nanmedian(np.abs(test.voltage_v - modelled_v)))
    if error_v <= _POOR_MEDIAN_ERROR_V:
        return None
    return (
        f"the model misses half of its rows by more than {error_v * 1000:.0f} mV. "
        f"Check --capacity-ah, --initial-soc and --temperature-c. {FIELD_LOG_ADVICE}"
    )
