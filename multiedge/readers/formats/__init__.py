"""From a path or an object to a table, a matrix or labelled flows. `sources` tells the formats apart, and each has a
module.
"""
