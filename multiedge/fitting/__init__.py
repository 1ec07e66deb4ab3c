"""From a system of declarations and a network to a `Solution`.

`pose` turns what a user passes into a layout and its targets, and `solve` meets them. `parameters` takes the held ones
out of `hold`. `solution` holds the result, with `entropy`, `multipliers` and `labels` for its figures and their names.
`forecast` says what one solution hands on to the next, and `equations` leaves the solving to a user's own root-finder.
`self_loops` decides whether a node pairs with itself. `errors` estimates how far the figures are off, and `real_flows`
refuses what needs whole counts.
"""
