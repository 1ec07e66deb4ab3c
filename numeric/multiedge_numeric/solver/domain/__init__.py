"""Keeping a fit among the multipliers at which every pair's sum over t converges.

- `entry` moves a first guess inside that domain.
- `path` follows a barrier towards its edge, and finds the fit near it or shows that there is none.
"""
