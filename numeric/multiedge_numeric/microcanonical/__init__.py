"""The ensemble in which every constraint holds exactly: how many configurations it has, and their moments.

A *matrix* gives each pair a count. It stands for as many *configurations* as the law's base weights say: the ways to
label its events, if the law is multi-edge.

- `closed_form` evaluates the derived counting formulas, for the models that have them.
- `enumeration` lists every matrix of a tiny network, for any model.
- `gaussian` conditions a fitted soft ensemble on its constraints, which is accurate when their variances are large.
"""
