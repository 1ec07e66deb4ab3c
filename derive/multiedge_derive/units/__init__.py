"""Counts that depend on each other. A *unit* is a dyad, or a pair's counts in all layers; each count is a *member*.

A unit's z is a sum over regions of products of one-count sums. It is held as a graph without circles, in which each
*arc* is one such sum. A path from the start to the end is a region, and its weight is the product of its arcs'.
Paths share arcs, so 30 layers need a few arcs for each layer, and not 2^30 regions.

    arcs      the graph, and the sums that its arcs stand for
    regions   the plane of a dyad's counts, cut until every statistic is smooth
    dyads     the graph of a dyad
    layers    the graph of a pair's counts in all layers
    law       the unit's statistics, fields and states
    hull      the inequalities between its statistics
    precise   z and the moments by direct summation in mpmath, for checks
"""
