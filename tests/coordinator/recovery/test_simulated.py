from collections import Counter

import pytest

from tests.coordinator.recovery.simulator import Simulation, check_seed


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_faults_of_the_emulation_change_no_result(first):
    faults = sum(map(check_seed, range(first, first + 50)), Counter())
    assert faults.keys() == {"dropped", "repeated", "parts", "worker", "coordinator", "broker"}


def test_a_seed_repeats_exactly():
    one, other = Simulation(7), Simulation(7)
    assert (one.run(), one.now, one.faults) == (other.run(), other.now, other.faults)
