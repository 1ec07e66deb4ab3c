"""Targets at, or beyond, the edge of what networks can have.

Write C(network) for the vector of constraint values, and c for the targets. The means that ensembles can have fill
the convex hull of all the C. The solver minimises the dual, ln Z(m) - m . c, over the multipliers m, and that has a
minimum only if c is in the (relative) interior of the hull. This package deals with the other two cases.

Take a *direction* d in the space of multipliers. Like any vector of multipliers it gives each pair fields h, and
d . C is the sum over pairs of h . f(t), where f lists the statistics. Call h . f(t) the *height* of the count t, and
the greatest height among a pair's allowed counts its *top*. Pairs take their counts independently, so

    most(d) = the largest d . C on any network = the sum of the pairs' tops,

and far along d the dual has the slope most(d) - d . c. There are three cases:

    d . c < most(d)   The dual rises. If it does along every d that changes the ensemble, it has a minimum.
    d . c = most(d)   A *limit*. A mean equals the maximum only if every pair is always at its top, so all other
                      counts are ruled out, and the multipliers go to infinity along d. The targets lie on a face of
                      the hull. The solver works on the counts that remain, among which further limits may appear.
    d . c > most(d)   The dual falls without end. No ensemble has the targets, and d . C <= most(d) is the proof.

For example, let a node have the same strength and degree, and let d be -1 on the first and +1 on the second. Each of
its pairs has the heights occupied - t = 0, 0, -1, -2, ..., so most(d) = 0 = d . c, and only counts of 0 and 1 remain.

A top needs no search through all counts. Within a segment a straight statistic is linear in t, so the top is at
one of the segment's ends, or is infinite if the height rises along a last segment that has no end. The statistics at
the ends are the *points* of one pair's hull, and their slope on the endless segment is its *ray*. With a curved
statistic the top may be inside a segment, and its proved shape says where.

Where counts depend on each other, read "unit" for "pair". Its sum is a graph of one-count sums, its state is a state
for each of those, and its top is that of the highest path.

    states          which counts a state allows
    tops/           the top of each pair, and the counts that attain it
    unit_chances    the chance that members of a unit are empty, as the weight of a face
    face            the counts that a sequence of limits leaves to each pair
    infeasible      the wording of a proof
    proofs          checking any direction on all pairs, as a limit or as a proof
    simple/         the simple directions, such as one constraint or strength against degree
    held            multipliers that are held at infinity
    bounds          before solving: take the limits that the simple directions show
    search/         search all directions at once, on a small grid
    diagnosis       while solving: choose which search is worth its cost
"""
