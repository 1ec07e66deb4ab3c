"""Parameters of a law or a coefficient, estimated by maximum likelihood.

`derivatives` sums the derived score over the pairs, with `unit_score` for coupled counts; on a large network `extended`
has an engine do that. `profile` solves for the multipliers at trial values, from a `warm_start`, and gives the slope
and the curvature there on the scales of `axes`. `climb` goes up to one maximum, and `search` looks for others and for
limits. `estimate` makes the final fit and its `outcome`, which is plain data. `sensitivity` has what errors need.
"""
