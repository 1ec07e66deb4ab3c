"""What a table means: where its header is, whether it is a list or a matrix, which columns hold the ends and the
counts, and which rows are totals.
"""
