"""The numerics: from a derived model and a network's arrays to a fitted ensemble, and what follows from it.

It reads no files and builds no tables. Each of these imports only those above it:

    data            a network as plain arrays
    progress        reports of how far long loops are
    kernels         derived expressions as numpy functions
    parallel        threads, clusters and memory budgets
    problem         a model laid over a network: its multipliers, targets and classes of nodes
    boundary        targets at or beyond the edge of what networks can have
    engines         sums over all pairs
    fitted          the fitted ensemble and each pair's distribution
    solver          the search for the multipliers
    sampling        random networks
    precise         checks in arbitrary precision
    inference       identification, standard errors and significance
    microcanonical  counts of the networks that meet the constraints exactly
"""
