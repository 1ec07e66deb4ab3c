"""Sets sympy expressions, and pages of them, as plain text, LaTeX, Markdown or HTML. It knows nothing of models.

`markup` says how each format writes the pieces of a formula: a letter, a fraction, a sum sign.
`printing` decides which pieces an expression has, once for all formats; `order` in what order; and `atoms` how a
number is set, or a symbol of one of the kinds in `names`.
`document` lays out sections of equations as a page, and `legend` explains their special functions.

A markup is *flat* if it writes on one line. A *word* is upright text, such as a user's name; a *letter* is a variable.
"""
