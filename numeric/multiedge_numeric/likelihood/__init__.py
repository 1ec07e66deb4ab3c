"""Parameters of a law or a coefficient, estimated by maximum likelihood.

`outcome` holds what was found, as plain data.
"""
