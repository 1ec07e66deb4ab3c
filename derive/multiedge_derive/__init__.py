"""Declarations, laws and everything that sympy derives from them. Sees no data.

Each part imports only those before it: `errors`, `language` (reading declarations), `functions` (stable functions and
their evaluation), `laws` (one pair's partition function), `system` (a whole model), `typeset` (printing), `solved`
(closed forms) and `theory` (the derivation that users read).
"""
