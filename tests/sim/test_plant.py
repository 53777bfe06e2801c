import numpy as np
import pytest

from battery.config.loading import load_pack
from dbc.records import SwitchState
from master.core import Master
from master.hardware import Contacts
from master.snapshot import snapshot
from sim.boards.harness import Harness
from sim.plant.plant import Plant
from sim.scenario import scenario_from
from sim.summary import RunSummary
from tests.support.fault_cases import SMALL
from tests.support.runs import command, fault, hot, simulate, start


class Bench:
    """The plant with its wires worked by hand, and no master or node to keep it safe."""

    def __init__(self, *faults, current_a=0, **keys):
        load = [{"current_a": current_a, "obey_limits": False}]
        scenario = scenario_from(
            "test", {"pack": "traction-96", "duration_s": 1, "fault": list(faults), "load": load, **keys}
        )
        self.harness = Harness(scenario.pack)
        self.plant, self.time_s = Plant(scenario, self.harness, 0.0), 0.0
        self.record = RunSummary(self.plant)

    def hold(self, duration_s, feed_watchdog=True, **coils):
        self.harness.coils[0] = Contacts(**coils)
        for _ in range(round(duration_s / 0.01)):
            self.time_s += 0.01
            self.harness.watchdog_edges[0] += feed_watchdog
            self.plant.step(self.time_s, self.time_s, [])
            self.record.observe(self.time_s)
        return self

    def connect(self):
        return self.hold(1, negative=True, precharge=True).run(0.1)

    def run(self, duration_s):
        return self.hold(duration_s, negative=True, positive=True)

    @property
    def violations(self):
        return {violation["name"] for violation in self.record.summary()["violations"]}


def test_the_link_charges_with_the_time_constant_of_resistor_and_capacitor():
    plant = Bench().hold(0.02 + 220 * 600e-6, negative=True, precharge=True).plant
    assert plant.link_v / plant.modules.charge_v[0] == pytest.approx(1 - np.exp(-1), abs=0.03)


def test_the_cells_give_the_charge_that_flows_and_warm_up():
    bench = Bench(current_a=-88).connect()
    cells = bench.plant.modules.cells
    before = cells.soc
    bench.run(20)
    assert (before - cells.soc) * cells.capacity_ah == pytest.approx(88 * 20 / 3600, rel=0.01)
    assert 0.7 < cells.temperature_c.mean() - 25 < 1.4
    assert bench.violations == set()


@pytest.mark.parametrize(("current_a", "through_cells_a", "step_v"), [(-40, 0, -45.45), (20, 20, 0.85)])
def test_an_open_switch_lets_charge_in_and_passes_discharge_through_its_diode(current_a, through_cells_a, step_v):
    bench = Bench(current_a=current_a).connect().run(0.2)
    before_v = bench.plant.link_v
    bench.harness.gates[2] = SwitchState.OPEN
    assert bench.run(0.1).plant.modules.current_a[[1, 2]] == pytest.approx([current_a, through_cells_a], abs=0.05)
    assert bench.plant.link_v - before_v == pytest.approx(step_v, abs=0.3)


def test_the_contactors_drop_when_the_watchdog_is_not_fed():
    assert Bench().connect().hold(0.5, feed_watchdog=False, negative=True, positive=True).plant.closed == [False]


def test_closing_without_precharge_is_a_violation():
    assert Bench().run(0.1).violations == {"closed_without_precharge"}


def test_driving_into_a_stuck_transistor_is_a_violation():
    bench = Bench(fault("switch_stuck", module=1)).hold(0.1)
    bench.harness.gates[0] = SwitchState.BYPASSED
    assert bench.hold(0.1).violations == {"module_shorted"}


@pytest.mark.parametrize(
    ("cause", "current_a", "allowed_s", "name"),
    [
        (fault("cell_voltage", 2, module=1, value=4.26), 10, 0.5, "cell_overvoltage"),
        (fault("cell_voltage", 2, module=1, value=2.79), -10, 0.5, "cell_undervoltage"),
        (hot(1, 2, 61), -10, 2.5, "cell_overtemperature"),
        (hot(1, 2, -21), -10, 2.5, "cell_undertemperature"),
        (hot(1, 2, -1), 10, 2.5, "charged_while_cold"),
        (hot(1, 2, 51), 10, 2.5, "charged_while_hot"),
        (fault("load_short", 2, value=2), 0, 0.15, "overcurrent"),
        (fault("node_silent", 2, module=1), 0, 0.6, "closed_with_silent_node"),
        (fault("sensor_silent", 2), 0, 0.6, "closed_with_silent_sensor"),
    ],
)
def test_an_error_that_outlasts_its_reaction_time_is_a_violation(cause, current_a, allowed_s, name):
    bench = Bench(cause, current_a=current_a).connect().run(0.9 + allowed_s - 0.02)
    assert bench.violations == set()
    assert bench.run(0.05).violations == {name}


def test_a_cell_beyond_its_limit_that_carries_no_current_is_no_violation():
    assert Bench(hot(1, 0)).connect().run(3).violations == set()


def test_sensors_err_but_stay_within_their_stated_accuracy():
    run = simulate(3)
    error_v = np.abs(run.master.readings.cells_v - run.plant.modules.cells_v)
    assert 0.0005 < error_v.max() <= 0.003
    assert 0.2 < np.abs(run.master.readings.cells_c - 25).max() <= 1


@pytest.mark.parametrize(("side", "while_open"), [("load", [200, 0]), ("cells", [0, 0.5])])
def test_a_shunt_reads_only_what_it_has_a_return_path_to(side, while_open):
    run = start(initial={"link_v": 200}, set={"shunt.side": side}, command=[command("disconnect", 0)]).until(0.5)
    readings, string_v = run.master.readings, run.plant.modules.charge_v[0]
    assert [readings.link_v[0], readings.case_v[0]] == pytest.approx([while_open[0], while_open[1] * string_v], abs=1.5)
    assert snapshot(run.master)["strings"][0]["link_v"] == (None if side == "cells" else pytest.approx(200, abs=2))


@pytest.mark.parametrize("told", ["cells", None])
@pytest.mark.parametrize(
    ("link_v", "faults"), [(200, []), (0, [fault("contactor_bridged")]), (200, [fault("contactor_bridged")])]
)
def test_a_shunt_on_the_cells_side_tells_a_weld_from_a_charged_load_even_if_the_pack_file_does_not_say_so(
    told, link_v, faults
):
    run = start(*faults, initial={"link_v": link_v}, set={"shunt.side": "cells"})
    run.master = Master(load_pack("traction-96", {"shunt.side": told} if told else {}), 0.0)
    run.master.connect_wanted = True
    assert (run.until(3).trouble, run["connected"]) == ({"contactor_welded"} if faults else set(), not faults)


def test_a_charger_tapers_at_its_voltage_and_overshoots_it_when_the_contactors_open():
    bench = Bench(load=[{"current_a": 30, "voltage_v": 366, "obey_limits": False}]).connect().run(1)
    assert (bench.plant.link_v, 1 < bench.plant.load_a < 25) == (pytest.approx(366, abs=0.05), True)
    assert bench.hold(0.1).plant.link_v == pytest.approx(1.03 * 366, abs=0.5)
    assert bench.hold(10).plant.link_v == pytest.approx(366, abs=0.05)


def test_a_standby_draw_holds_the_link_down_during_precharge():
    bench = Bench(load=[{"current_a": 0, "standby_a": 0.1}]).hold(2, negative=True, precharge=True)
    assert bench.plant.modules.charge_v[0] - bench.plant.link_v == pytest.approx(0.1 * 220, abs=0.6)


def test_a_switch_that_moves_beside_live_strings_takes_the_current_that_they_drive():
    bench = Bench(pack="rack-384")
    bench.harness.coils[1:] = Contacts(negative=True, positive=True)
    bench.run(0.5).harness.gates[0] = SwitchState.BYPASSED
    (transient,) = bench.run(0.01).plant.transients
    assert 150 < transient.peak_a == pytest.approx(bench.run(0.02).plant.strings_a[0], rel=0.1)


@pytest.mark.parametrize(("celsius", "runs_away"), [(120, False), (200, True)])
def test_a_hot_cell_warms_its_neighbours_and_a_very_hot_one_heats_itself(celsius, runs_away):
    cells_c = Bench(hot(1, 0, celsius, until_s=10)).hold(25).plant.modules.cells_c
    assert (cells_c[0, 1] > 300) == runs_away
    assert cells_c[0, 0] > cells_c[0, 2] - 1 > cells_c[0, 3] > cells_c[1, 5] - 0.001


def test_a_shorted_thermistor_beside_a_neighbour_that_warms_is_a_runaway():
    run = simulate(40, fault("thermistor_shorted", 2, module=2, cell=2), hot(2, 10, 300), set=SMALL)
    assert [(event.module, event.cell) for event in run.named("thermal_runaway")] == [(2, 2)]
    assert not run["connected"]


@pytest.mark.parametrize(
    "trifle",
    [
        fault("sensor_offset", value=0.001),
        fault("supply_voltage", value=12.5),
        hot(1, 0, 26),
        fault("insulation_leak", value=1e8),
    ],
)
def test_a_fault_too_small_to_matter_is_no_excuse_for_opening(trifle):
    run = start(trifle, set=SMALL).until(3)
    run.master.connect_wanted = False
    assert [violation["name"] for violation in run.until(30)["violations"]] == [
        "opened_without_need",
        "open_without_need",
    ]


def test_a_fault_that_waits_for_a_stage_counts_from_it_and_one_that_never_comes_is_named():
    run = simulate(4, fault("emergency_stop", 0.5, when="serving"), fault("fuse_blown", when="swap"), set=SMALL)
    assert run.times("emergency_stop")[0] - run.times("connected")[0] == pytest.approx(0.57, abs=0.03)
    assert run["stages_not_reached"] == ["swap"]
