"""A model's whole theory in indexed notation, and the page that shows it.

From the bottom up: `notation` gives a model its symbols and sums over pairs. `rates` writes one pair's sums in
elementary functions, and `law_names` names its law. `ensembles` and `canonical` build the equations of the network.
`closed_forms`, `limits` and `written_out` treat special cases. `parametric` has what parameters add,
and `coupled` what takes the place of a pair if counts depend on each other.
`derivation` offers all this to users.
`page` holds what a page is written from, `sections` writes the sections that it always has, and `extras` the others.
`audit` and `audit_domain` check a page against direct summation.

A *rate* is the exponential of a field. A *style* is one way to write a pair's moments (see `ensembles`).
A *cell* is the place of one count: a pair, in one layer if there are layers. Its quantities are named at (i, j), and
`Notation.placed` adds any further index.
A *member* is one of a family's sums, picked by an index. The *saddle* is where every target equals its expectation.
"""
