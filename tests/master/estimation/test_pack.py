"""The estimator inside the master, fed through frames. Long runs use slower frames."""

import json

import numpy as np
import pytest

from battery.errors import InputError
from master.core import Master
from master.restart_state import RestartState, StateKeeper
from master.runtime.state_file import StateFile
from master.snapshot import snapshot
from tests.conftest import ROOT
from tests.support.runs import command, fault, simulate, start

TWO_MODULES = {"layout.sections": 2, "reconfiguration.min_sections": 2, "switch.kind": "none"}


def cycling(count, current_a, half_s, first_s=100):
    return [{"at_s": first_s + n * half_s, "current_a": current_a * (-1) ** (n + 1)} for n in range(2 * count)]


def restart(run, settled=False):
    """A new master, with what the old one would have written to disk."""
    memory = RestartState.model_validate_json(StateKeeper(run.master, None).memory(settled).model_dump_json())
    run.master = Master(run.scenario.pack, run.time_s)
    StateKeeper(run.master, memory)
    return run


@pytest.mark.long
def test_cells_that_differ_are_each_known_after_five_cycles():
    settings = {"timing.slowdown": 40, "simulation.capacity_spread": 0.05, "simulation.resistance_spread": 0.15}
    run = simulate(30_100, set=settings, initial={"soc": 0.95}, load=cycling(5, 11, 3000), reconfiguration=False)
    cells, estimator = run.plant.modules.cells, run.master.tracker.estimator
    assert run["soc_error_max"] <= 0.02
    assert estimator.capacity_ah == pytest.approx(cells.capacity_ah.ravel(), rel=0.02)
    assert np.corrcoef(estimator.resistance_ohm, cells.resistance_scale.ravel())[0, 1] > 0.9
    weakest = snapshot(run.master)["health"]["weakest"]
    assert cells.capacity_ah[weakest["module"] - 1, weakest["cell"] - 1] < 1.005 * cells.capacity_ah.min()
    assert run.trouble == set()


@pytest.mark.long
def test_a_worn_module_is_named_at_the_end_of_its_life():
    initial = {"soc": 0.9, "capacity_scale": [1, 0.7]}
    run = simulate(9000, set=TWO_MODULES | {"timing.slowdown": 40}, initial=initial, load=cycling(2, 11, 1800))
    assert [event.module for event in run.named("cell_end_of_life")] == [2]
    assert snapshot(run.master)["health"]["soh"] == pytest.approx(0.7, abs=0.02)


def test_a_self_discharging_cell_is_named_and_no_other():
    leak = fault("self_discharge", module=2, cell=7, value=0.015)
    run = simulate(2 * 86_400, leak, set=TWO_MODULES | {"timing.slowdown": 800, "balancing.method": "off"})
    assert [(event.module, event.cell) for event in run.named("cell_self_discharge")] == [(2, 7)]
    assert snapshot(run.master)["health"]["self_discharging"] == [
        {"module": 2, "cell": 7, "current_a": pytest.approx(0.015, rel=0.3)}
    ]


@pytest.mark.long
@pytest.mark.parametrize("scale", [0.85, 1.15])
def test_a_full_charge_with_a_wrong_configured_capacity_ends_at_100_percent_smoothly(scale):
    initial = {"soc": 0.4, "capacity_scale": scale}
    run = start(set=TWO_MODULES | {"timing.slowdown": 20}, initial=initial, current_a=11, at_s=1000).until(100)
    shown = np.array([run.until(time_s).master.tracker.gauge.soc for time_s in range(100, 7000, 10)])
    assert shown.max() == shown[-1] == 1
    assert np.abs(np.diff(shown)).max() < 0.01
    assert np.diff(shown).min() > -0.002


def test_current_steps_between_two_voltage_frames_do_not_disturb_the_estimate():
    load = [{"at_s": 3 + 0.37 * n, "current_a": -80 * (n % 2), "obey_limits": False} for n in range(120)]
    run = simulate(45, load=load, set=TWO_MODULES)
    truth = run.plant.modules.cells.resistance_scale.ravel()
    assert run.master.tracker.estimator.resistance.recent == pytest.approx(truth, abs=0.05)
    assert run["soc_error_max"] < 0.02


@pytest.mark.parametrize("horizon_s", [2, 10, 30])
def test_the_power_promised_is_what_the_cells_give_and_ends_near_their_limit(horizon_s):
    keys = {"initial": {"soc": 0.2, "ambient_c": 5}, "set": TWO_MODULES}
    master = simulate(3, **keys).master
    power_w = snapshot(master)["power"][f"discharge_{horizon_s}s_w"]
    current_a = master.tracker.state_of_power.currents_a(horizon_s, -1, 3.0).min()
    plant = simulate(3 + horizon_s, current_a=-current_a, at_s=3, obey=False, **keys).plant
    assert 2.92 < plant.modules.cells_v.min() < 3.2
    assert plant.link_v * current_a == pytest.approx(power_w, rel=0.07)


@pytest.mark.long
def test_the_energy_promised_is_what_a_slow_discharge_gives():
    run = start(set=TWO_MODULES | {"timing.slowdown": 50}, current_a=-3, at_s=300).until(290)
    promised_wh = snapshot(run.master)["available_wh"]
    assert run.until(9500)["delivered_wh"] == pytest.approx(promised_wh, rel=0.04)


def test_health_latched_faults_and_held_modules_survive_a_restart():
    load = [{"at_s": 3, "current_a": -200, "obey_limits": False}]
    run = start(load=load, command=[command("bypass", 2, 4)]).until(4)
    run.master.tracker.estimator.filter.state[5, 2] = 1.25
    before = snapshot(run.master)
    restart(run).master.connect_wanted = True
    after = snapshot(run.until(8).master)
    assert after["health"] == before["health"]
    assert [(f["name"], f["latched"]) for f in after["faults"]] == [("discharge_overcurrent", True)]
    assert (after["connected"], after["modules"][3]["switch"]) == (False, "bypassed")


def test_a_replaced_module_starts_afresh_and_one_that_returns_is_remembered():
    run = start().until(3)
    run.master.tracker.estimator.filter.state[:, 2] = 1.1
    for replacements, soh in ((1, 1.0), (0, 1 / 1.1)):
        run.harness.replacements[1] = replacements
        modules = snapshot(run.until(run.time_s + 5).master)["modules"]
        assert [module["cells_soh"][0] for module in modules[:2]] == pytest.approx([1 / 1.1, soh], abs=0.005)
    assert [event.module for event in run.named("module_replaced")] == [2, 2]


def test_writes_are_few_at_rest():
    run = start(set=TWO_MODULES | {"timing.slowdown": 100})
    keeper = StateKeeper(run.master, None)
    assert 1 <= sum(bool(run.until(time_s) and keeper.due()) for time_s in range(10, 10_000, 10)) <= 4


def test_a_truncated_state_file_is_reported_kept_aside_and_stood_in_for(tmp_path):
    memory = StateKeeper(start().until(2).master, None).memory()
    for _ in range(2):
        StateFile(tmp_path).close(memory)
    (tmp_path / "state.json").write_bytes((tmp_path / "state.json").read_bytes()[:999])
    store = StateFile(tmp_path)
    assert store.remembered.model_dump() == memory.model_dump()
    assert [event.name for event in store.events(0)] == ["state_unreadable"]
    assert (tmp_path / "state.damaged").stat().st_size == 999


def test_a_full_disk_is_reported_and_spares_the_last_good_state(tmp_path):
    memory = StateKeeper(start().until(2).master, None).memory()
    StateFile(tmp_path).close(memory)
    (tmp_path / "state.part").symlink_to("/dev/full")
    store = StateFile(tmp_path)
    store.close(memory)
    assert [event.name for event in store.events(0)] == ["state_not_saved"]
    assert len(StateFile(tmp_path).remembered.modules) == 8


def test_state_from_a_newer_release_is_left_alone(tmp_path):
    (tmp_path / "state.json").write_text(json.dumps({"version": 5}))
    with pytest.raises(InputError, match="newer release"):
        StateFile(tmp_path)


def test_a_state_file_of_version_1_opens():
    memory = RestartState.model_validate_json((ROOT / "tests" / "stored" / "state-1.json").read_bytes())
    run = start(set=TWO_MODULES)
    StateKeeper(run.master, memory)
    status = snapshot(run.until(2).master)
    assert (status["health"]["weakest"], status["faults"][0]["name"]) == (
        {"module": 1, "cell": 6},
        "discharge_overcurrent",
    )


def test_a_restart_on_lfps_plateau_keeps_the_soc_and_how_sure_it_was():
    load = [{"at_s": 300, "current_a": -50}, {"at_s": 3300, "current_a": 0}]
    run = start(pack="home-16", set={"timing.slowdown": 50}, initial={"soc": 1.0}, load=load).until(4000)
    cells = snapshot(restart(run).until(4400).master)["modules"][0]
    assert cells["cells_soc"] == pytest.approx(run.plant.modules.cells.soc[0], abs=0.025)
    assert max(cells["cells_soc_std"]) < 0.04


@pytest.mark.long
def test_days_of_mid_range_lfp_cycling_with_a_sensor_offset_stay_bounded_or_ask_for_a_full_charge():
    offset = fault("sensor_offset", 2000, value=0.15)
    run = start(offset, pack="home-16", set={"timing.slowdown": 1000}, load=cycling(7, 2, 43_200, first_s=3000))
    for day in range(1, 8):
        estimator = run.until(day * 86_400).master.tracker.estimator
        error = np.abs(estimator.soc - run.plant.modules.cells.soc.ravel())
        assert (error <= 3 * estimator.soc_std).all()
        assert error.max() < 0.1 or snapshot(run.master)["full_charge_wanted"]
