"""A solution or a system, shown to a reader.

`summary` is the text and the JSON of a fit, and `theory` the derivation of a model. `charts` and `maps` draw on
matplotlib axes, for `plots` and for `page`, which gathers what `report` writes as HTML. `charts`, `maps` and
`page` load matplotlib, so `plots` and `report` import them only when they are called. `digits` cuts a number at
its error.
"""
