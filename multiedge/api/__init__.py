"""What users hold: `Model`, `Fit` and `Equations`, with `load` and `compare`.

They carry the signatures and the documentation, and hand the work to the packages below as a `System` or a `Solution`.
A model makes fits and a fit has its model, so the three classes share `model`. All of a fit that needs no model is in
its two bases, `results` and `analyses`. `solution_of` is for the project's own use.
"""

from multiedge.api.functions import compare, load
from multiedge.api.model import Equations, Fit, Model
from multiedge.api.results import solution_of

__all__ = ["Equations", "Fit", "Model", "compare", "load", "solution_of"]
