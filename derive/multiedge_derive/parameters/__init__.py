"""Numbers that a model leaves open: a symbol in its law or its declarations, until a fit holds or estimates it.

- `parameter`: what is known of one, and the conditions on them. `places`: where each stands, and so which are whole.
- `requirements`: what each formula needs of them. `conditions`: these as ranges, and a start within them.
- `capacity`: a highest count that is each pair's own. It is data, but formulas take it as a parameter.
- `open_laws`: a law that has them. `score`: derivatives by a parameter.
"""
