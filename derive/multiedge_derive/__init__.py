"""Declarations, laws and everything that sympy derives from them. Sees no data."""
