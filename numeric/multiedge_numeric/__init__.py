"""The gate to lambdify, pair sweeps, the solver, samplers and tests. Reads no files."""
