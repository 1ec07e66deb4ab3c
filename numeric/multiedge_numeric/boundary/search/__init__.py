"""The search of all directions at once, by linear programs on a small grid.

corners         the counts whose heights are the rows of a program
legs            those rows, for a single count or for each arc of a unit
linear_program  the programs, and their solver
"""
