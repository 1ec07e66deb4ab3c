"""The sampling variance of estimates: classical, robust and clustered.

To first order an estimate's error is a sum over independent units, each of which adds a fixed combination of its
scores. `influence` finds that combination by solves with the Hessian, so that the other multipliers are partialled out
and nothing is inverted. `scores` visits the units, `clusters` says which belong together, and `sandwich` adds them up.
"""
