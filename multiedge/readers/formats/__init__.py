"""From a path or an object to a table, a matrix or labelled flows.

`sources` opens and unpacks a file, and `recognition` tells its format by the content. Each format has a module, with
those of transport models in `transport/` and those of graphs in `graphs/`. They share `opened` (what was asked of the
file, and which of its networks is meant) and `entries` (lines, numbers and pairs).
"""
