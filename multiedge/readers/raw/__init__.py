"""What every reader shares: cells, the meanings of column names, tables, the user's options, and the labelled parts
that a reading hands over.
"""
