"""Which method draws from an ensemble. The choice reads the structure of the declarations, never their names."""

from derive.errors import InputError, nearest
from numeric.ensemble import Ensemble
from numeric.resources import Resources
from numeric.sampling.dealt import Multinomial
from numeric.sampling.independent import Independent
from numeric.sampling.method import Method

ENSEMBLES = ("grand-canonical", "canonical", "microcanonical")


def choose(ensemble: Ensemble, name: str, resources: Resources, draws: int, sweeps: int | None = None) -> Method:
    if name not in ENSEMBLES:
        raise InputError(f"There is no ensemble {name!r}. {nearest(str(name), ENSEMBLES)}")
    if name == "grand-canonical":
        return Independent(ensemble, resources)
    ensemble.layout.system.check_ensemble(name)
    return Multinomial(ensemble, ensemble.layout.blocks[0], resources)
