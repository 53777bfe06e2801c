"""Dealing cells into parallel groups, and groups into modules, so that each is like the others."""

import numpy as np

from battery.arrays import Floats, Indexes
from battery.lab.matching.quantities import CAPACITY, RESISTANCE
from battery.lab.matching.reading import Lot

# Bounds the search by work and not by time, so that a lot gives the same modules on any machine.
_MOST_TRIED_SWAPS = 60_000_000


def arrange(lot: Lot, accepted: Indexes, modules: int, series: int, parallel: int) -> Indexes:
    """The lot's indexes by module, position in series and place in parallel. The least typical cells are left over."""
    if not modules:
        return np.empty((0, series, parallel), np.intp)
    capacities = [lot.values[CAPACITY.key]] if CAPACITY.key in lot.values else []
    ohms = lot.values[RESISTANCE.key]
    traits = np.column_stack([values[accepted] for values in (*capacities, ohms)])
    oddness = np.square(traits / np.median(traits, axis=0) - 1).sum(axis=1)
    used = accepted[np.argsort(oddness, kind="stable")[: modules * series * parallel]]

    # In parallel, capacities and conductances add; in series, resistances do.
    groups = used[_deal([*(values[used] for values in capacities), 1 / ohms[used]], modules * series)]
    group_traits = [*(values[groups].sum(axis=1) for values in capacities), _group_mohm(lot, groups)]
    return np.sort(groups[_deal(group_traits, modules)], axis=2)


def module_figures(lot: Lot, layout: Indexes) -> dict[str, Floats]:
    """A module holds what its weakest group holds."""
    figures = {RESISTANCE.key: _group_mohm(lot, layout).sum(axis=1)}
    if CAPACITY.key in lot.values:
        figures[CAPACITY.key] = lot.values[CAPACITY.key][layout].sum(axis=2).min(axis=1)
    return figures


def evenness(lot: Lot, layout: Indexes) -> dict[str, float | None]:
    """Each spread is the highest less the lowest, as a share of the mean."""
    modules, capacities = module_figures(lot, layout), lot.values.get(CAPACITY.key)
    spreads = {
        "group_resistance_spread": _group_mohm(lot, layout),
        "group_capacity_spread": None if capacities is None else capacities[layout].sum(axis=2),
        "module_resistance_spread": modules[RESISTANCE.key],
        "module_capacity_spread": modules.get(CAPACITY.key),
    }
    return {
        name: None if values is None or not values.size else round(float(np.ptp(values) / values.mean()), 6)
        for name, values in spreads.items()
    }


def _group_mohm(lot: Lot, groups: Indexes) -> Floats:
    return np.asarray(1 / (1 / lot.values[RESISTANCE.key][groups]).sum(axis=-1))


def _deal(traits: list[Floats], hands: int) -> Indexes:
    """Equal hands whose sums of each trait are close: dealt to and fro by the first trait, then mended by swaps."""
    items = np.column_stack([trait / trait.mean() - 1 for trait in traits])
    rounds = np.argsort(-items[:, 0], kind="stable").reshape(-1, hands)
    rounds[1::2] = rounds[1::2, ::-1].copy()
    dealt = rounds.T.copy()
    if 1 in dealt.shape:
        return dealt
    settled = np.zeros(hands, bool)
    for _ in range(_MOST_TRIED_SWAPS // (dealt.shape[1] * dealt.size)):
        held = items[dealt]
        excess = held.sum(axis=1)
        hand = int(np.where(settled, -1, np.square(excess).sum(axis=1)).argmax())
        if settled[hand]:
            break
        # Half the change in the summed squares of the excesses, for each item of this hand against every other item.
        gained = held[None] - held[hand][:, None, None]
        change = np.einsum("ihjt,ihjt->ihj", gained, gained + (excess[hand] - excess)[None, :, None])
        mine, other, theirs = np.unravel_index(change.argmin(), change.shape)
        if change[mine, other, theirs] > -1e-12:
            settled[hand] = True
        else:
            dealt[hand, mine], dealt[other, theirs] = dealt[other, theirs], dealt[hand, mine]
            settled[other] = False
    return dealt
