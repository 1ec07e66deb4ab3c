"""Power series in closed form, as a person would write them, and the names of their laws.

`ratios` reduces a weight to the ratio of its terms, which is the same for every spelling. `series` has the sum of
each kind of ratio, and `names` its law. `forms` sums a run of counts, with any polynomial in front, and returns only
what `confirm` has checked against direct summation. `by_hand` differentiates and arranges these forms.

A *weight* is a formula in t, perhaps with other symbols. Its series is the sum of weight(t) x^t, where x is `rate`.
The fits use none of this: they evaluate the stable forms of `laws`.
"""
