"""From a law and the statistics that have a field to one pair's partition function, and what follows from it.

- `base`: what the base measure alone implies. `law`: a law, and its sum over t in the forms that `closed` finds.
- `plain_base`: one spelling for equal bases. `slopes`: how fast statistics grow. `domain`: where the sum converges.
- `series`: the sums that have no stable closed form. `open_series`: the same, with parameters in them.
- `pair`: ln z as a function of the fields, in each state.
- `moments`, `cumulants`: the derivatives of ln z. `precise_moments`: the same numbers by another route, in mpmath.
- `hull`: the inequalities between statistics. `pieces`: what tails and samplers need. `entropy`: terms beyond the dual.

A *run* is a range of consecutive counts. A formula is *straight* if it is a line in t, and *curved* otherwise.
The *head* of a sum is its terms below some count, and the *tail* is the rest. The *rate* is e^(field of t).
"""
