"""The independent unit of a model, and the cells that it is made of.

A *cell* is a pair in one layer, and holds one count. A *unit* is the cells whose counts depend on each other, which
are its *members*: one cell; a dyad; or a pair's cells in all layers. Any of its cells names a unit, and is then its
member 0.

    members     which unit a model needs, and where each member lies
    capacities  the highest count of each cell, where that is data
    cells       data on some cells, and which of them are modelled
    pairs       the units of some pairs: their fields at given multipliers, and their sums by group
"""
