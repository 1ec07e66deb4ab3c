"""The models that need no solver, recognised by their structure.

- `saddle` solves the saddle equations, and `lambert` evaluates its Lambert form to any number of digits.
- `counts` counts the matrices of the microcanonical ensemble.
- `sums` has the closed forms of a pair's sum over its counts, and the names of the known laws.

Pairs are *alike* if they share all their fields. A model's *shape* says which closed form applies to it.
"""
