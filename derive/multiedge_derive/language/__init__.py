"""The language that constraints and laws are declared in.

- `symbols`: the counts, indicators, parameters, and the names of data. `parser`: text to sympy and back.
- `numbers`: fractions that sympy must not compute with. `periodic`: comparisons of remainders.
- `statistics`: functions of t, and their segments. `smooth`: one spelling for a formula without a switch.
- `terms`: a formula as plain statistics times data. `declarations`: a line as a `Constraint`.
- `families`: the multipliers that a constraint has on each kind of network.

A *term* is a statistic of t times a *coefficient* made of data. A *key* is one part of the group after `per`.
A *switch* is a comparison, min, max or abs: a function that follows different formulas at different counts.
"""
