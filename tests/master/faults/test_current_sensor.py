"""The cell voltages are the check on what the current sensor says."""

import random

import pytest

from tests.support.fault_cases import SMALL
from tests.support.runs import command, fault, simulate


@pytest.mark.parametrize("pack", ["ebike-10s4p", "home-16"])
@pytest.mark.parametrize("kind", ["sensor_stuck", "sensor_reversed"])
@pytest.mark.parametrize("rate", [-0.9, 0.9])
def test_a_sensor_that_misses_or_mirrors_a_step_opens_the_string_for_good(pack, kind, rate):
    current_a = rate * {"ebike-10s4p": 14, "home-16": 100}[pack]
    run = simulate(
        9, fault(kind, 3.5), pack=pack, current_a=current_a, at_s=6, obey=False, command=[command("connect", 8.5)]
    )
    assert [event.name for event in run.events if event.severity == "error"] == [kind]
    assert (run.opened_s < 8.1, run["connected"]) == (True, False)


@pytest.mark.parametrize(("ambient_c", "soc"), [(25, 0.6), (-10, 0.5), (25, 0.12)])
def test_no_jumping_load_makes_a_sound_sensor_suspect(ambient_c, soc):
    choose, at_s, loads = random.Random(ambient_c), 2, []
    while (at_s := at_s + choose.choice([0.04, 0.3, 1, 2, 5])) < 60:
        loads.append({"at_s": at_s, "current_a": choose.choice([0, 0, -4, 4, -88, 33, choose.uniform(-88, 33)])})
    noise = [fault(kind, value=0.03) for kind in ("frames_lost", "frames_delayed")]
    run = simulate(60, *noise, set=SMALL, load=loads, initial={"ambient_c": ambient_c, "soc": soc})
    assert not any(name.startswith("sensor") or name == "internal_short" for name in run.trouble)
    assert run["connected"]


@pytest.mark.parametrize(
    ("pack", "offset_a", "hours"), [("ebike-10s4p", 4, 5), ("ebike-10s4p", -4, 5), ("home-16", 25, 14)]
)
@pytest.mark.long
def test_a_sensor_that_drifts_under_load_is_found_from_the_cells(pack, offset_a, hours):
    drift = fault("sensor_offset", 1200, value=offset_a, ramp_s=1200)
    run = simulate(hours * 3600, drift, pack=pack, current_a=-0.5, set={"timing.slowdown": 400})
    assert [event.name for event in run.events if event.severity != "info"] == ["sensor_drift"]
    assert (run.master.limits.discharge.cause, run["connected"]) == ("sensor_drift", True)


def test_a_sensor_far_off_zero_keeps_the_string_open_until_it_is_mended():
    run = simulate(4, fault("sensor_offset", value=-25, until_s=5), set=SMALL)
    assert run.named("precharge_started") == []
    assert run.until(13)["connected"]


@pytest.mark.parametrize(("at_s", "until_s"), [(2.33, 2.82), (2.94, 3.42), (3.4, 3.98)])
def test_cells_that_relax_after_a_short_outage_of_the_bus_show_no_stuck_sensor(at_s, until_s):
    outage = fault("sensor_silent", at_s, until_s=until_s), fault("bus_partition", at_s, module=1, until_s=until_s)
    settings = {"layout.sections": 2, "reconfiguration.min_sections": 2}
    run = simulate(at_s + 9, *outage, current_a=-80, at_s=0, set=settings)
    assert (run.named("sensor_stuck"), run["connected"]) == ([], True)
