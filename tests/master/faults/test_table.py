"""Every row of the fault table is raised by its failure, acts in time, and is missed when it is switched off."""

import math
from dataclasses import replace

import pytest

import master.faults.engine
from master.contactors.wear import Wear
from master.faults.rule import Reaction
from master.faults.table import fault_table
from tests.conftest import ROOT
from tests.support.fault_cases import CASES, RULES, SLOW, rule_row

PAGE = (ROOT / "docs" / "faults.md").read_text()


def test_every_row_has_its_case():
    assert sorted(case.key for case in CASES) == sorted(key for key, rule in RULES.items() if rule.name not in SLOW)
    assert [key for key, rule in RULES.items() if rule_row(rule) not in PAGE] == []


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.key)
def test_the_fault_is_named_and_met_in_time(case):
    run, took_s = case.run()
    assert case.was_raised(run)
    assert 0 <= took_s <= case.within_s
    assert run["violations"] == []
    assert case.row(took_s) in PAGE, "run: python -m docs.generate"


@pytest.mark.parametrize("case", [c for c in CASES if c.rule.reaction is not Reaction.WARN], ids=lambda case: case.key)
def test_with_the_reaction_switched_off_the_pack_is_not_protected(case, monkeypatch):
    """The fault is still reported, so only what happens to the pack can tell."""

    def is_off(rule):
        return (rule.name, rule.signal, rule.reaction) == (
            case.name,
            case.rule.signal,
            case.rule.reaction,
        ) or rule.name in case.backups

    def weakened(pack):
        return [replace(rule, reaction=Reaction.WARN) if is_off(rule) else rule for rule in fault_table(pack)]

    monkeypatch.setattr(master.faults.engine, "fault_table", weakened)
    if "precharge_cooling" in case.backups:  # that row only reports a wait which the sequence keeps by itself
        monkeypatch.setattr(Wear, "is_hot", False)
    monkeypatch.setattr(case, "was_raised", lambda run: bool(run.named(case.name)))
    assert case.run()[1] == math.inf


def test_every_fault_has_one_label_and_says_in_words_what_is_measured():
    assert len({(rule.name, rule.label, rule.inverter_alarm) for rule in RULES.values()}) == len(
        {rule.label for rule in RULES.values()}
    )
    assert [key for key, rule in RULES.items() if not (rule.label and rule.detection) or "_" in rule.detection] == []
    page = " ".join(path.read_text() for path in (ROOT / "master/gateway/web/static").glob("words.js"))
    assert [rule.name for rule in RULES.values() if rule.name in page] == []
