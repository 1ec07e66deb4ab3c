"""The simple directions, such as one constraint or strength against degree, which are tried before solving.

bound         a set of them, one for each group
of_units      those that tie a unit's members together
inequalities  all that a model has
ceilings      the most that each can be
"""
