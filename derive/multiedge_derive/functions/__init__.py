"""The special functions that derivations are written in, and how expressions are evaluated in mpmath.

- `adaptive` evaluates expressions to any precision, with more digits wherever they cancel.
- `primitives` names the functions, such as softplus, that floats can compute without overflow or cancellation.
- `growth`: how a formula in t changes, and its limit. `ranges`: proofs that it is finite or positive at every count.
- `elementary` writes a function of t in few kinds of operation. `intervals` encloses it on a run of counts, and
  `far_out` on all counts from some start on.
- `asymptotes` splits a function of t into its exact orders of growth and a bounded rest.
- `bends` encloses functions and their second differences, by which floats bound the terms of a series.
- `heavy_terms` finds the terms of a series that matter in mpmath, and proves that the others do not.
- `slow_tails` takes a series in mpmath whose terms fall only as a power.

To *unfold* a primitive is to write it out in exp, log and sums.
"""
