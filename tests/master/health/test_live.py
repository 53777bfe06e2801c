"""The health monitor inside the master, fed through frames, and its file."""

import json
import shutil

import numpy as np
import pytest

from battery.errors import InputError
from bms import health
from master.core import Master
from master.gateway.history.recorder import Recorder
from master.gateway.mqtt.state import pack_state
from master.health import stored
from master.health.live import MOST_ADAPTED_V
from master.health.shapes import SOCS
from master.runtime.health_file import NAME, HealthFile
from master.snapshot import health_in_full, snapshot
from tests.conftest import ROOT
from tests.master.estimation.test_pack import cycling
from tests.support.runs import command, fault, start
from tests.support.statuses import status_of

DAY_S = 86_400
SMALL = {"layout.sections": 2, "layout.cells_per_module": 6, "reconfiguration.min_sections": 2, "switch.kind": "none"}
SLOW = SMALL | {"timing.slowdown": 800}
LEAK = fault("self_discharge", module=2, cell=3, value=0.004)  # 0.9 % a day, which is under the fault table's level
STORED = ROOT / "tests" / "stored" / "health-1.npz"


def found(run):
    return [(f["module"], f["cell"], f["kind"]) for f in snapshot(run.master)["health"]["findings"]]


def restarted(folder, **keys):
    run = start(set=SMALL | keys)
    return run, HealthFile(folder, run.master)


def test_no_cell_is_the_weakest_and_there_is_no_verdict_before_there_is_evidence():
    status = status_of(start(current_a=-30, set=SMALL | {"simulation.capacity_spread": 0.05}).until(40))
    assert (status["health"]["weakest"], status["health"]["level"]) == (None, "unknown")
    assert pack_state(status)["health_problem"] is None


@pytest.mark.long
def test_a_leak_that_the_balancer_makes_up_for_reaches_the_events_and_outlives_a_restart(tmp_path):
    run = start(
        LEAK, set=SLOW | {"balancing.method": "charge"}, initial={"soc": 0.9}, load=cycling(8, 1.2, 21_600, 3000)
    )
    file = HealthFile(tmp_path, run.master)
    run.until(4 * DAY_S)
    assert np.ptp(run.plant.modules.cells.soc) < 0.025  # it has lost 3.5 %
    assert [(e.name, e.module, e.cell, e.severity) for e in run.events if e.name.startswith("health")] == [
        ("health_self_discharge", 2, 3, "alert")
    ]
    assert health_in_full(run.master)["findings"][0]["size"] == pytest.approx(0.004 * 24 / 11, rel=0.2)
    state = pack_state(status_of(run))
    assert (state["health_problem"], state["health_verdict"][:43]) == (
        True,
        "Module 2 cell 3 is losing charge by itself.",
    )
    assert (run.named("cell_curve_adapted"), run["violations"]) == ([], [])

    assert file.close(run.time_s) == []
    again, _ = restarted(tmp_path)
    assert found(again.until(5)) == [(2, 3, "self_discharge")]
    assert not [event for event in again.events if event.name.startswith("health")]


@pytest.mark.long
@pytest.mark.parametrize("bypasses", [False, True])
def test_the_gateways_history_shows_a_small_cell_and_blames_no_module_for_having_been_bypassed(tmp_path, bypasses):
    keys = {"layout.sections": 3, "layout.cells_per_module": 6, "reconfiguration.min_sections": 2}
    keys |= {"timing.slowdown": 100, "reconfiguration.rotate": False}
    orders = [command("bypass", 4000, 1), command("insert", 5200, 1)] * bypasses
    run = start(set=keys, initial={"soc": 0.9}, load=cycling(2, 5, 5000, 500), command=orders)
    run.plant.modules.cells.capacity_ah[2, 3] *= 0.88
    recorder = Recorder(tmp_path / "gateway", 10**8)
    for time_s in range(200, 20_000, 50):
        recorder.record(status_of(run.until(time_s)), 1.7e9 + time_s)
    recorder.write()
    assessed = health(tmp_path)
    assert [(f["cell"], f["module"], f["cell_in_module"], f["kind"]) for f in assessed["findings"]] == [
        (16, 3, 4, "low_capacity")
    ]
    assert assessed["capacity_ah"] == pytest.approx(11, rel=0.1)
    assert any("bypassed" in note for note in assessed["notes"]) == bypasses
    assert (found(run), snapshot(run.master)["health"]["weakest"]) == (
        [(3, 4, "low_capacity")],
        {"module": 3, "cell": 4},
    )

    replaced = {"id": 1, "unix_s": 1.7e9 + 19_900, "name": "module_replaced", "severity": "info", "module": 3}
    (tmp_path / "events.jsonl").write_text(json.dumps(replaced | dict.fromkeys(("string", "cell", "value"))))
    assert health(tmp_path)["findings"] == []


@pytest.mark.long
def test_a_pack_file_with_the_wrong_curve_learns_the_right_one_and_no_limit_passes_the_pack_files(tmp_path):
    keys = SMALL | {"timing.slowdown": 200, "cell.model": "panasonic-18650pf"}
    run = start(set=keys, initial={"soc": 0.95}, load=cycling(3, 3, 10_000, 1000))
    wrong = start(set=keys | {"cell.model": "leaf-nmc"}).scenario.pack
    run.master = master = Master(wrong, 0.0)
    master.connect_wanted, errors = True, []
    file = HealthFile(tmp_path, master)
    for time_s in range(1000, 61_000, 500):
        limits = snapshot(run.until(time_s).master)["limits"]
        assert limits["charge_a"] <= wrong.limits.charge_a
        assert limits["discharge_a"] <= wrong.limits.discharge_a
        assert limits["charge_v"] <= 12 * wrong.limits.cell_full_v + 0.05
        errors.append(np.abs(master.tracker.soc - run.plant.modules.cells.soc).max())
    assert (max(errors[:20]) > 0.15, max(errors[-40:]) < 0.06) == (True, True)
    assert run.named("cell_curve_adapted")
    assert np.abs(master.tracker.estimator.model.ocv(SOCS) - wrong.cell_model.ocv(SOCS)).max() <= MOST_ADAPTED_V + 1e-9
    assert snapshot(master)["health"]["soh"] == pytest.approx(1, abs=0.1)

    file.close(run.time_s)
    again = Master(wrong, 0.0)
    HealthFile(tmp_path, again)
    assert again.tracker.estimator.model.ocv_v == pytest.approx(master.tracker.estimator.model.ocv_v)


def test_a_file_of_version_1_opens_whole(tmp_path):
    shutil.copy(STORED, tmp_path / NAME)
    run, _ = restarted(tmp_path)
    full = health_in_full(run.until(5).master)
    assert found(run) == [(2, 3, "self_discharge")]
    assert full["capacity_ah"] == pytest.approx(11, rel=0.05)
    assert full["per_cell"]["leak_per_day"]["values"][8] == pytest.approx(0.0087, rel=0.2)
    assert None not in full["per_cell"]["capacity_lost"]["values"]


def test_a_module_that_was_replaced_while_the_master_was_down_loses_its_findings(tmp_path):
    shutil.copy(STORED, tmp_path / NAME)
    run, _ = restarted(tmp_path)
    run.harness.replacements[1] = 1
    assert found(run.until(5)) == []
    assert [(event.module, event.cell) for event in run.named("health_self_discharge_cleared")] == [(2, 3)]


@pytest.mark.parametrize(
    ("damage", "keys", "event", "kept"),
    [
        (lambda data: data[:2000], {}, "health_unreadable", "health.damaged"),
        (lambda data: b"", {}, "health_unreadable", "health.damaged"),
        (lambda data: data.replace(b"PK\1\2-\3-\0\0", b"PK\1\2-\3-\0\1"), {}, "health_unreadable", "health.damaged"),
        (lambda data: data, {"layout.cells_per_module": 5}, "health_begun_anew", "health.other"),
    ],
)
def test_a_file_that_is_damaged_or_of_another_pack_is_reported_and_kept(tmp_path, damage, keys, event, kept):
    (tmp_path / NAME).write_bytes(data := damage(STORED.read_bytes()))
    run, _ = restarted(tmp_path, **keys)
    assert (len(run.until(3).named(event)), found(run), run.master.connected) == (1, [], True)
    assert (tmp_path / kept).read_bytes() == data


@pytest.mark.long
def test_a_wall_clock_that_jumps_by_a_year_clears_no_leak():
    run = start(LEAK, set=SLOW, initial={"soc": 0.9}, load=cycling(8, 1.2, 21_600, 3000)).until(3 * DAY_S)
    assert found(run) == [(2, 3, "self_discharge")]
    live, pack = run.master.tracker.health, run.master.pack
    live.finish(run.time_s)
    stored.restore(live, pack, stored.saved(live, pack, run.time_s, 0.0), run.time_s, 365.0 * DAY_S)
    assert not run.until(3.7 * DAY_S).named("health_self_discharge_cleared")


def test_an_error_in_the_monitor_is_an_alert_and_the_pack_carries_on(capsys):
    run = start(current_a=-1, set=SMALL | {"timing.slowdown": 100})
    run.master.tracker.health.monitor.track.table = np.empty((0, 1))  # so that its first review raises
    assert [event.severity for event in run.until(2500).named("health_stopped")] == ["alert"]
    assert run.master.connected
    assert "has stopped" in snapshot(run.master)["health"]["verdict"]
    assert "ValueError" in capsys.readouterr().err


def test_a_file_from_a_newer_release_is_left_alone(tmp_path):
    np.savez(tmp_path / NAME, about=np.frombuffer(json.dumps({"version": 2}).encode(), np.uint8))
    with pytest.raises(InputError, match="newer release"):
        restarted(tmp_path)


def test_a_full_disk_is_reported_and_spares_the_last_good_file(tmp_path):
    shutil.copy(STORED, tmp_path / NAME)
    (tmp_path / "health.part").symlink_to("/dev/full")
    run, file = restarted(tmp_path, **{"timing.slowdown": 20})
    assert [event.name for event in file.close(run.until(100).time_s)] == ["health_not_saved"]
    assert (tmp_path / NAME).read_bytes() == STORED.read_bytes()
