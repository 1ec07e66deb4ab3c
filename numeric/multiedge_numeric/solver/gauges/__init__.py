"""The directions in which multipliers can move without changing any pair's law.

- `basis`: moving along a set of gauges, which is a dense array if they are few and a sparse one if they are many.
- `trades`: the gauges that follow from the declarations alone.
- `margins`: the many others that layers may bring, found together.
- `near`: having the pairs confirm a gauge that rests on data.
- `search`: all gauges. It starts from those above, and looks for more until none is left.
"""

from multiedge_numeric.solver.gauges.search import Gauges

__all__ = ["Gauges"]
