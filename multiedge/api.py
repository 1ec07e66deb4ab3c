"""A model: declarations, ready to be derived or fitted."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import sympy as sp

from multiedge_derive.errors import InputError
from multiedge_derive.language.declarations import Constraint
from multiedge_derive.language.symbols import attribute
from multiedge_derive.laws.law import Law
from multiedge_derive.system import System

if TYPE_CHECKING:
    from multiedge.analysis.microcanonical import Enumeration, Microcanonical
    from multiedge.display.theory import Theory
    from multiedge.fitting.equations import Equations
    from multiedge.fitting.solution import Fit


@dataclass(frozen=True, init=False, repr=False)
class Model:
    """Constraints, each a built-in name, a line `NAME = EXPRESSION [per GROUP]` or a `Constraint`.

    `total` is always among them. `law` is a name, a line or a `Law`. `prior` is an expression of data that scales
    each pair's rate, and `forbid` a condition under which a pair is left out.
    """

    _system: System
    ensemble: str

    def __init__(
        self,
        *constraints: str | Constraint,
        law: str | Law = "multi-edge",
        ensemble: str = "grand-canonical",
        prior: str | sp.Expr | None = None,
        forbid: str | sp.Expr | None = None,
    ) -> None:
        lines = [line for item in constraints for line in (item if isinstance(item, list | tuple) else [item])]
        system = System.of(lines, law, prior, forbid)
        system.check_ensemble(ensemble)
        object.__setattr__(self, "_system", system)
        object.__setattr__(self, "ensemble", ensemble)

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        return self._system.constraints

    @property
    def law(self) -> Law:
        return self._system.law

    def __repr__(self) -> str:
        return f"<Model {'; '.join(map(str, self.constraints))} ({self.law.name}, {self.ensemble})>"

    def derive(self, *, kind: str = "directed", ensemble: str | None = None, self_loops: bool = False) -> "Theory":
        """The partition function, moments, saddle-point equations and entropy, in sympy. Needs no data."""
        from multiedge.display.theory import Theory

        return Theory(self._system, kind=kind, ensemble=ensemble or self.ensemble, self_loops=self_loops)

    def fit(
        self,
        network: Any = None,
        *,
        ensemble: str | None = None,
        targets: Mapping[str, Any] | None = None,
        rescale: bool = False,
        hold: Mapping[str, Any] | None = None,
        prior: Any = None,
        forbid_pairs: Any = None,
        known_pairs: Any = None,
        tolerance: float = 1e-8,
        threads: int | None = None,
        memory: float | str | None = None,
        client: Any = None,
        progress: bool | None = None,
    ) -> "Fit":
        """Solve the saddle-point equations on a network, or on anything that `read` takes. Raises unless they are met.

        targets: by constraint, values to meet in place of the observed ones: a number, an array in the order of the
            groups, or a Series or dict by label. Node targets alone need no network. `rescale` scales totals to agree.
        hold: multipliers to keep fixed, in the same forms.
        prior: a matrix of weights on the pairs' rates, such as a seed matrix.
        forbid_pairs, known_pairs: pairs that hold no events, and pairs held at their counts.
        tolerance: the largest |expected - target| / max(|target|, 1) that is accepted.
        threads, memory, client: how many threads, a budget such as "2GB", and a Dask client to sweep on.
        progress: show the solver's steps. By default they are shown on a terminal, once a fit has taken a second.
        """
        from multiedge.fitting.pose import network_of, pose
        from multiedge.fitting.progress import shown
        from multiedge.fitting.solution import Fit
        from multiedge_numeric.kernels import generate
        from multiedge_numeric.parallel.resources import Resources
        from multiedge_numeric.solver.solve import solve

        network = network_of(self, network, targets, prior)
        model = self._with(ensemble, prior is not None)
        if not (isinstance(tolerance, float | int) and 1e-15 <= tolerance <= 0.1):
            raise InputError(f"The tolerance is {tolerance!r}. Give a number from 1e-15 to 0.1.")
        resources = Resources.of(threads, memory, client)
        generate.prepare(model._system.pair)
        began = time.perf_counter() - generate.seconds_deriving()
        layout, wanted = pose(model, network, targets, rescale, hold, forbid_pairs, known_pairs)
        with shown(progress) as report:
            fitted, method, steps = solve(layout, wanted, tolerance, resources, report)
        seconds = time.perf_counter() - generate.seconds_deriving() - began
        return Fit(model, network, fitted, tolerance, method, steps, seconds, resources)

    def equations(self, network: Any = None, **options: Any) -> "Equations":
        """The saddle-point equations as callables for a root-finder of your own.

        Takes the `targets`, `rescale`, `hold`, `forbid_pairs` and `known_pairs` of `fit`.
        """
        from multiedge.fitting.equations import Equations
        from multiedge.fitting.pose import network_of, pose

        network = network_of(self, network, options.get("targets"))
        return Equations(self, network, *pose(self, network, **options))

    def microcanonical(self, network: Any = None, **options: Any) -> "Microcanonical":
        """The exact count of configurations, and the moments, where a closed form exists."""
        from multiedge.analysis.microcanonical import microcanonical

        return microcanonical(self, network, **options)

    def enumeration(self, network: Any = None, **options: Any) -> "Enumeration":
        """Every matrix that meets the constraints exactly, on a tiny network."""
        from multiedge.analysis.microcanonical import enumeration

        return enumeration(self, network, **options)

    def _with(self, ensemble: str | None, prior_matrix: bool) -> "Model":
        system = self._system
        if prior_matrix and (system.prior is None or not system.prior.has(attribute("prior"))):
            system = replace(system, prior=attribute("prior") * (1 if system.prior is None else system.prior))
        if system is self._system and ensemble in (None, self.ensemble):
            return self
        options: dict[str, Any] = {"law": system.law, "prior": system.prior, "forbid": system.forbid}
        return Model(*system.constraints, ensemble=ensemble or self.ensemble, **options)
