"""The engine's shortcut for a calm pack changes nothing that it decides."""

import math
import random

from battery.config.loading import load_pack
from master.faults.engine import Faults
from master.faults.signals import Signals
from tests.support.fault_cases import SMALL


def test_each_rule_is_raised_out_of_a_calm_as_it_is_without_the_shortcut():
    pack, choose = load_pack("traction-96", SMALL), random.Random(1)
    signals = Signals(pack.layout)
    for index, rule in enumerate(Faults(pack, signals, lambda *_: None).rules):
        quick, thorough = (Faults(pack, signals, lambda *_: None) for _ in range(2))
        thorough._calm.lasts = lambda: False
        signals.values[:] = math.nan
        assert (quick.evaluate(0.0), quick._calm.lasts()) == ([], True)
        threshold = rule.threshold
        signals.values[choose.choice(signals.places[rule.signal])] = threshold.trips_at + threshold.sign * 1e-6
        for now_s in (1.0, 1000.0):
            assert quick.evaluate(now_s) == thorough.evaluate(now_s)
        assert quick.rules[index] in [fault.rule for fault in quick.active]
