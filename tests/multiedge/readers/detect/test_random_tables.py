"""Clean networks in every shape come back the same, or are refused."""

from collections import Counter

import pytest
from random_tables import outcome, written


@pytest.mark.parametrize("seeds", [range(200), pytest.param(range(200, 1500), marks=pytest.mark.slow)], ids=len)
def test_a_clean_table_is_read_right_or_refused(seeds):
    tables = list(map(written, seeds))
    outcomes = list(map(outcome, tables))
    assert [table.text for table, found in zip(tables, outcomes, strict=True) if found == "another"] == []
    # A bare square of 2 or 3 rows is also a list, letter for letter, so it has to be refused.
    plain = Counter(found for table, found in zip(tables, outcomes, strict=True) if not table.is_small_bare_square)
    assert plain["refused"] < 0.03 * plain.total()
