"""Clean networks in every shape come back the same, or are refused."""

from random_tables import outcome, written


def test_a_clean_table_is_never_read_as_another_network():
    assert [seed for seed in range(300) if outcome(written(seed)) == "another"] == []
