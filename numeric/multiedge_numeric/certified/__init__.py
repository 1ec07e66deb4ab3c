"""A proof that a fit's saddle-point equations have exactly one solution in a small box.

Floats only make guesses here: which equations repeat others, where the solution lies, and an approximate inverse of
the Jacobian. Each guess is then proved, in exact arithmetic or in intervals, or the proof is refused.

- `intervals`: sympy expressions evaluated in mpmath's interval arithmetic.
- `balls`: float arrays that carry a bound on their error, for the linear algebra.
- `pair_data`: the pairs of the model, with their data as exact numbers.
- `closed_moments`: a pair's derived moments as elementary functions.
- `equations`: enclosures of the equations and of their Jacobian.
- `redundancy`: which equations follow from the others, with an exact proof.
- `proof`: Krawczyk's test, and the enclosures that follow from it.
"""
