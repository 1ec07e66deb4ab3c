"""Clean networks in every shape come back the same, or are refused."""

from collections import Counter

import pytest
from random_tables import outcome, written


def test_a_clean_table_is_never_read_as_another_network():
    assert [seed for seed in range(300) if outcome(written(seed)) == "another"] == []


@pytest.mark.slow
def test_few_clean_tables_are_refused():
    outcomes = Counter(outcome(written(seed)) for seed in range(300, 2300))
    assert outcomes["another"] == 0
    assert outcomes["refused"] < 0.03 * outcomes.total()
