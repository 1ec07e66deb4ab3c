"""A solution or a system, shown to a reader.

`summary` is the text and the JSON of a fit, `estimates` its table of estimates as text and LaTeX, and `theory` the
derivation of a model. `charts`, `decay`, `maps` and `matrix` draw on matplotlib axes, for `plots` and for `page/`,
which gathers what `report` writes as HTML. They load matplotlib, so `plots` and `report` import them only when they
are called. `digits` cuts a number at its error.
"""
