import numpy as np
import pytest

from battery.config.balancing import Balancing
from battery.model.balancers import bus_currents_a, converter_currents_a, module_currents_a
from master.balancing.balancer import Order
from tests.support.runs import start

SOCS = [0.80, 0.72, 0.77, 0.70, 0.75, 0.79]
ONE_MODULE = {"layout.strings": 1, "layout.cells_per_module": 6, "simulation.soc_spread": 0, "timing.slowdown": 40}
SECTION = {
    "layout.sections": 1,
    "layout.modules_per_section": 3,
    "switch.kind": "none",
    "reconfiguration.min_sections": 1,
}
SECTION |= {"precharge.max_gap_v": 1}
NMC_SECTION = ONE_MODULE | {"layout.cells_per_module": 2, "layout.modules_per_section": 3}
VOLTS = np.array([[3.9, 3.7, 3.8, 3.75]] * 2)


def course(method, duration_s, settings=ONE_MODULE, socs=SOCS, **balancing):
    """The run, and every cell's true SOC over time."""
    keys = {f"balancing.{key}": value for key, value in (balancing | {"method": method}).items()}
    run = start(pack="parallel-30", set=settings | keys, initial={"soc": socs})
    return run, np.array([run.until(time_s).plant.modules.cells.soc.ravel() for time_s in range(0, duration_s, 20)])


def stored_wh(run, socs):
    model, grid = run.scenario.pack.cell_model, np.linspace(0, 1, 2001)
    energy_v = np.cumsum(model.ocv(grid)) / 2000
    return float((np.interp(socs, grid, energy_v) * run.plant.modules.cells.capacity_ah.ravel()).sum())


@pytest.mark.parametrize("method", ["capacitor", "capacitor_chain"])
def test_capacitors_conserve_charge_and_lose_energy(method):
    currents_a = module_currents_a(Balancing(method=method), VOLTS, np.array([[1, 1, 0, 0], [0] * 4], dtype=bool))
    assert currents_a[0].sum() == pytest.approx(0, abs=1e-12)
    assert (currents_a * VOLTS).sum() < 0 < currents_a[0, 1]
    assert not currents_a[1].any()


def test_converters_return_their_efficiency_and_the_bus_keeps_to_its_rating():
    chosen = np.array([[1, 0, 0, 0], [0] * 4], dtype=bool)
    flyback_a = module_currents_a(Balancing(method="flyback", efficiency=0.8), VOLTS, chosen)
    assert (flyback_a * VOLTS).sum() == pytest.approx(-0.2 * 2.5 * 3.9)
    settings = Balancing(method="shared_bus", efficiency=0.8, converter_a=6)
    converters_a = converter_currents_a(settings, VOLTS, chosen, np.ones(2, dtype=bool), 2)
    assert converters_a[1].sum() == 10
    assert (bus_currents_a(converters_a, chosen, 2) * VOLTS).sum() == pytest.approx(-10 * 3.9 * 0.25)


@pytest.mark.parametrize(
    ("method", "settings", "socs", "spread"),
    [
        ("charge", ONE_MODULE, SOCS, 0.09),
        ("flyback", ONE_MODULE, SOCS, 0.012),
        ("capacitor", ONE_MODULE, SOCS, 0.06),
        ("capacitor_chain", ONE_MODULE, SOCS, 0.05),
        ("shared_bus", NMC_SECTION, [0.80, 0.80, 0.79, 0.79, 0.78, 0.70], 0.02),
    ],
)
@pytest.mark.long
def test_each_balancer_evens_out_conserves_energy_and_is_counted_in_the_soc(method, settings, socs, spread):
    run, socs = course(method, 3000, settings | {"estimation.method": "counting"}, socs, converter_a=1.0)
    assert np.ptp(socs[-1]) < spread
    assert run["balancing_loss_wh"] > 0
    assert stored_wh(run, socs[0]) - stored_wh(run, socs[-1]) == pytest.approx(run["lost_wh"], rel=0.1, abs=0.025)
    assert (run["soc_error_max"] < 0.02, run["violations"], run.trouble) == (True, [], set())
    if method != "capacitor_chain":  # there charge has to pass through the cells in between
        drained = np.maximum.accumulate(socs) - socs
        refilled = socs[-1] - socs
        assert np.minimum(drained, refilled).max() < 0.004


@pytest.mark.long
def test_balancing_by_charge_reaches_its_spread_and_burns_little_more_than_it_must():
    run, socs = course("charge", 9000, bleed_ohm=12, max_heat_w=8, max_board_c=90)
    least = np.maximum(socs[0] - socs[0].min() - 0.01, 0).sum()
    assert np.ptp(socs[-1]) <= 0.01
    assert least <= (socs[0] - socs[-1]).sum() <= 1.1 * least
    assert not run.harness.bleed.any()


@pytest.mark.long
def test_on_lfp_balancing_by_charge_goes_on_across_the_plateau_where_voltage_shows_nothing():
    spreads = {}
    for method in ("voltage", "charge"):
        settings = {
            "balancing.method": method,
            "timing.slowdown": 200,
            "simulation.soc_spread": 0,
            "balancing.bleed_ohm": 10,
        }
        load = [{"at_s": 1000, "current_a": -30}, {"at_s": 6000, "current_a": 0}]
        run = start(pack="home-16", set=settings, initial={"soc": [1.0] + [0.97] * 15}, load=load).until(30_000)
        socs = run.plant.modules.cells.soc.ravel()
        spreads[method] = socs[0] - socs[1:].mean()
    assert 0 < spreads["charge"] < 0.018 < 0.027 < spreads["voltage"]


def test_nodes_keep_a_second_cell_off_the_shared_bus_whatever_the_master_asks():
    run = start(pack="stationary-128", set=SECTION).until(2)
    run.master.balancer.step = lambda *_: None
    on_bus = {}
    for name, masks in (("two", [1, 4, 0]), ("one", [0, 4, 0]), ("next", [0, 2, 0]), ("two of one module", [0, 3, 0])):
        run.master.balancer.orders = [Order(cells=mask, feed=True) for mask in masks]
        wires = [run.until(run.time_s + 0.02).harness.bleed.copy() for _ in range(75)]
        on_bus[name] = np.bitwise_or.reduce(wires[25:]).tolist()
        assert name != "next" or not np.any(wires[13:28])
    assert on_bus == {"two": [0, 0, 0], "one": [0, 4, 0], "next": [0, 2, 0], "two of one module": [0, 0, 0]}
    assert run["violations"] == []


def test_two_cells_on_the_shared_bus_are_a_violation():
    run = start(pack="stationary-128", set=SECTION).until(1)
    run.harness.bleed[:2] = 1
    assert run.until(1.02)["violations"][0]["name"] == "balancing_bus_shorted"


def test_a_node_keeps_its_floor_whatever_the_master_asks():
    run = start(pack="home-16", set={"balancing.floor_v": 3.4}).until(2)
    run.master.balancer.orders, run.master.balancer.step = [Order(cells=0xFF)] * 2, lambda *_: None
    assert not any(run.until(run.time_s + 0.02).harness.bleed.any() for _ in range(50))
