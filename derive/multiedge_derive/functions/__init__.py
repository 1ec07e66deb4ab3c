"""The special functions that derivations are written in, and how expressions are evaluated in mpmath.

- `adaptive` evaluates expressions to any precision, with more digits wherever they cancel.
- `primitives` names the functions, such as softplus, that floats can compute without overflow or cancellation.
- `growth`: how a formula in t changes, and its limit. `ranges`: proofs that it is finite or positive at every count.

To *unfold* a primitive is to write it out in exp, log and sums.
"""
