"""Writing tables and networks. Every file appears whole or not at all.

Writers take a network's `Data`: `frames` makes pandas frames and arrays of it, `graphs` networkx and igraph graphs, and
`formats` the file that a suffix names. `tables` writes delimited text.
"""
