"""The contactor table in every state, for every combination of the facts that it may look at."""

import pytest

from master.contactors.sequence import COILS, CONNECTED, TRANSITIONS, Situation, State

MAINS_CLOSED = (*CONNECTED, State.AWAITING_FUSE)


class Undecided(Exception):  # noqa: N818
    pass


class Facts(dict):
    def __getattr__(self, name):
        if name not in self:
            assert name in Situation._fields
            raise Undecided(name)
        return self[name]


def branches(state, facts=None):
    """Each row that can be taken, or None, with the facts that decide it. The other facts may be anything."""
    facts = Facts(facts or {})
    try:
        yield next((row for row in TRANSITIONS if state in row.sources and row.when(facts)), None), facts
    except Undecided as undecided:
        for value in (False, True):
            yield from branches(state, facts | {undecided.args[0]: value})


def targets(state, **facts):
    return {row.target if row else state for row, _ in branches(state, facts)}


@pytest.mark.parametrize("state", State)
def test_the_branches_cover_every_combination_once(state):
    assert sum(2 ** (len(Situation._fields) - len(facts)) for _, facts in branches(state)) == 2 ** len(
        Situation._fields
    )


def test_no_row_is_hidden_by_those_above_it():
    taken = {(state, row) for state in State for row, _ in branches(state)}
    assert [(state, row.reason) for row in TRANSITIONS for state in row.sources if (state, row) not in taken] == []


@pytest.mark.parametrize("state", State)
def test_a_fault_drops_every_coil_at_once_unless_the_current_cannot_be_broken(state):
    assert not any(any(COILS[target]) for target in targets(state, must_open=True, unbreakable=False))


@pytest.mark.parametrize("state", [State.CLOSING, *MAINS_CLOSED])
def test_nothing_opens_on_more_than_the_breaking_current_before_the_fuse_has_had_its_time(state):
    assert targets(state, unbreakable=True, mains_closed=True, overdue=False) == {State.AWAITING_FUSE}


def test_the_main_contactor_is_energised_only_after_a_confirmed_precharge():
    for state in (state for state in State if not COILS[state].positive):
        for row, facts in branches(state):
            if row and COILS[row.target].positive:
                assert state is State.PRECHARGING
                assert (facts.precharged, facts.contacts_follow, facts.wanted, facts.must_open) == (
                    True,
                    True,
                    True,
                    False,
                )


def test_the_resistor_is_switched_in_only_after_the_check_for_a_weld():
    entries = [(s, f) for s in State for row, f in branches(s) if row and row.target is State.PRECHARGING]
    assert {state for state, _ in entries} == {State.CHECKING}
    assert all(facts.overdue and not facts.link_rose and not facts.charger_would_harm for _, facts in entries)


@pytest.mark.parametrize("state", [state for state in State if state not in (State.OPEN, State.CLOSED)])
def test_every_wait_ends_at_its_deadline(state):
    assert state not in targets(state, overdue=True)


@pytest.mark.parametrize("state", State)
def test_a_string_that_is_not_wanted_comes_to_rest_open_whatever_else_happens(state):
    states = {state}
    for _ in State:
        states = {target for state in states for target in targets(state, wanted=False, overdue=True)}
    assert states == {State.OPEN}


def test_the_shortcut_for_a_closed_string_skips_no_row():
    """`Sequencer.stays_closed`. An unbreakable current is a fault, so it comes with `must_open`."""
    assert targets(State.CLOSED, wanted=True, must_open=False, unbreakable=False, mains_closed=True) == {State.CLOSED}
