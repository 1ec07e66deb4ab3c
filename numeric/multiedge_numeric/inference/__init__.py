"""What a fitted ensemble says about its multipliers and about a network.

- `identification` normalises the multipliers, in the terms of the declared constraints. `flatness` finds those
  that the targets leave undetermined.
- `accuracy` estimates how far the figures are from those of the exact solution.
- `variances/` gives the sampling variance of multipliers and parameters: classical, robust and clustered.
- `declared_moments` gives the mean and variance of a statistic, by a *probe*: a constraint whose multipliers are 0.
- `network_measures` has the measures that are no sum over pairs, such as clustering, for use on draws.
  `web_measures` has those of ecologists.
- `significance` has the thresholds for testing many pairs at once, and the over-dispersion.
- `spread` estimates how counts vary about their means, and `calibration` checks tail probabilities against their
  frequencies. Both work on `pair_groups`: pairs that are nearly alike, merged.
- `pair_tests` gives each pair's two tails, under the law or under a fitted spread.
- `shared_partners` does the same for the partners that two nodes share, with the tails of `poisson_binomial`.
"""
