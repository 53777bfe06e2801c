import socket
import tomllib
from dataclasses import replace
from itertools import islice
from pathlib import Path

import pytest
from distributed import LocalCluster

import master.faults.engine
from battery.config.loading import preset_names
from battery.config.plugins import INVERTERS
from master.faults.table import fault_table
from sim.campaign.generate import PAIRS, generate
from sim.campaign.packs import VARIANTS
from sim.campaign.run import hunt, run_seed, scenario_text
from sim.campaign.steer import steer
from sim.campaign.trial import Trial
from sim.scenario import load_scenario, scenario_from
from tests.support.runs import fault, simulate


@pytest.mark.long
def test_a_quick_campaign_finds_nothing_and_says_what_it_reached(bms):
    result = bms("campaign", "--seeds", 8, "--json")
    assert (result.status, result.json["runs"], result.json["violations"]) == (0, 8, [])
    reached, missed = (
        {(s, k) for s, kinds in result.json[key].items() for k in kinds} for key in ("reached", "not_reached")
    )
    assert (reached | missed, reached & missed) == (set(PAIRS), set())
    assert len(reached) >= 6
    assert 0 < result.json["nearest"][0]["allowance_used"] < 1
    assert not Path("campaign-failures").exists()


@pytest.mark.long
def test_a_dask_cluster_gives_the_same_result_as_this_machines_cores(bms):
    first = next(seed for seed in range(1000) if all(is_quick(generate(seed + n)) for n in range(2)))
    words = ("campaign", "--first-seed", first, "--seeds", 2, "--json")
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        on_dask = bms(*words, "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks == 2
    assert (on_dask.status, on_dask.json) == (0, bms(*words).json)


def test_a_scheduler_that_is_not_there_is_named(bms, monkeypatch):
    monkeypatch.setattr("battery.workers._CONNECTING_S", 0.3)
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{bound.getsockname()[1]}"
        result = bms("campaign", "--seeds", 1, "--scheduler", address)
    assert (result.status, f"--scheduler {address}: no Dask scheduler answered" in result.err) == (1, True)


def is_quick(tables):
    return tables["duration_s"] < 60 and tables["set"].get("layout.cells_per_module") == 3


@pytest.mark.long
def test_the_seeds_aim_at_every_pair_on_every_preset_for_hours_and_at_any_time():
    scenarios = [generate(seed) for seed in range(1000)]
    faults = [(tables, fault) for tables in scenarios for fault in tables["fault"]]
    assert {(fault["when"], fault["kind"]) for _, fault in faults if "when" in fault} == set(PAIRS)
    shipped = {tables["pack"] for tables in scenarios if not any(key.startswith("layout") for key in tables["set"])}
    assert shipped == set(preset_names())
    assert {key for tables in scenarios for key in tables["set"]} > {key for v in VARIANTS for key in v.overrides}
    assert {tables["set"].get("inverter.protocol") for tables in scenarios} >= INVERTERS.built_in.keys() - {"elcon"}
    assert sum(tables["duration_s"] >= 3600 for tables in scenarios) > 30
    assert any(fault["at_s"] > 0.9 * tables["duration_s"] for tables, fault in faults)


def test_steering_keeps_the_nudges_that_bring_a_violation_nearer():
    def judged(tables):
        """A margin that shrinks as the load grows."""
        share = 0.8 * tables["load"][0]["current_a"] / 10
        return Trial(tables, [{"name": "too much"}] * (share >= 1), {"load": share}, set())

    def last(current_a, seed):
        tables = {"seed": seed, "set": {}, "load": [{"at_s": 1, "current_a": current_a}], "fault": [], "command": []}
        return steer(judged(tables), judged)

    assert sum(bool(last(11, seed)[-1].violations) for seed in range(40)) >= 10
    assert [len(last(9, seed)) for seed in range(5)] == [1] * 5


@pytest.mark.parametrize("seed", range(5))
def test_a_saved_scenario_is_the_one_that_ran(tmp_path, seed):
    (tmp_path / "seed.toml").write_text(scenario_text(seed))
    saved, ran = load_scenario(tmp_path / "seed.toml"), scenario_from("seed", generate(seed))
    assert (saved.pack, saved.file.model_dump(exclude={"set"})) == (ran.pack, ran.file.model_dump(exclude={"set"}))


def seeds_with(kinds):
    """Those that have just these faults, on a small pack."""
    scenarios = map(generate, range(50_000))
    return (
        tables["seed"] for tables in scenarios if [f["kind"] for f in tables["fault"]] == kinds and is_quick(tables)
    )


def first_finding(kinds):
    return next(found[0]["name"] for seed in seeds_with(kinds) if (found := run_seed(seed).violations))


def switch_off(monkeypatch, rule):
    monkeypatch.setattr(
        master.faults.engine, "fault_table", lambda pack: [r for r in fault_table(pack) if r.name != rule]
    )


@pytest.mark.long
def test_a_failure_is_shrunk_to_the_one_fault_that_it_needs(monkeypatch):
    switch_off(monkeypatch, "emergency_stop")

    def is_cluttered(tables):
        stops = [f for f in tables["fault"] if f["kind"] == "emergency_stop" and f.get("when") == "serving"]
        return stops and len(tables["fault"]) > 2 and len(tables["load"]) > 1 and is_quick(tables)

    seeds = (seed for seed in range(50_000) if is_cluttered(generate(seed)))
    found = next(found for found in map(hunt, seeds) if found.scenario)
    shrunk = tomllib.loads(found.scenario)
    assert ([f["kind"] for f in shrunk["fault"]], "load" in shrunk) == (["emergency_stop"], False)
    assert shrunk["duration_s"] <= found.outcome.violations[0]["time_s"] + 1


@pytest.mark.long
@pytest.mark.parametrize(
    ("rule", "faults", "finding"),
    [
        ("node_silent", ["node_silent"], "closed_with_silent_node"),
        ("emergency_stop", ["emergency_stop"], "closed_with_emergency_stop"),
        ("discharge_overcurrent", ["load_short"], "overcurrent"),
    ],
)
def test_the_campaign_catches_a_protection_that_is_switched_off(monkeypatch, rule, faults, finding):
    switch_off(monkeypatch, rule)
    assert first_finding(faults) == finding


@pytest.mark.long
def test_the_campaign_catches_a_protection_that_trips_without_cause(monkeypatch):
    def jumpy(pack):
        return [
            replace(r, threshold=replace(r.threshold, trips_at=0)) if "overtemp" in r.name else r
            for r in fault_table(pack)
        ]

    monkeypatch.setattr(master.faults.engine, "fault_table", jumpy)
    obeying = (seed for seed in seeds_with([]) if all(len(load) == 2 for load in generate(seed)["load"]))
    names = {found["name"] for seed in islice(obeying, 4) for found in run_seed(seed).violations}
    assert {"trip_without_cause", "opened_without_need"} <= names


def test_a_healthy_pack_rides_through_a_bus_that_loses_repeats_delays_and_corrupts():
    noise = [fault(f"frames_{way}", value=0.01) for way in ("lost", "repeated", "delayed", "corrupted")]
    run = simulate(60, *noise, current_a=-40)
    assert (run.trouble, run["connected"]) == (set(), True)
    assert sum(health.corrupt for health in run.master.readings.inbox.health.values()) > 100
