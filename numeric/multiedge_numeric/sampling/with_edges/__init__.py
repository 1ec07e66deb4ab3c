"""Draws with exact strengths and also exact sums of edges: their number, or degrees.

A *table* is a row of counts, one for each pair of the `space`. It is *exact* if it meets the sums of edges too.
`rewiring` moves quickly among exact tables, but need not connect them. `detours` pass through the other tables, and
provably do. The `chain` makes both moves, for as long as its `trial` finds necessary.
"""
