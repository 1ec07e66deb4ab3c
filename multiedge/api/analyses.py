"""What can be done with a `Fit`: draws, tests, checks, pictures and files."""

from collections.abc import Sequence
from typing import Any

from multiedge.analysis import (
    certification,
    polishing,
    projection,
    sampling,
    significance,
    structure,
    verification,
)
from multiedge.analysis.certification import Certificate
from multiedge.analysis.microcanonical import GaussianCorrection
from multiedge.analysis.polishing import Polished
from multiedge.analysis.projection import Projection
from multiedge.analysis.sampling import Draws
from multiedge.analysis.significance import Significance
from multiedge.analysis.structure import Structure
from multiedge.analysis.verified import Verification
from multiedge.api.results import FitResults, errors_of, solution_of
from multiedge.display.plots import Plots
from multiedge.display.report import write_report
from multiedge.display.report_choices import Choices
from multiedge.files import PathLike
from multiedge.fitting.solution import Solution
from multiedge.saved.save_load import save_solution


class FitAnalyses(FitResults):
    """The part of `Fit` that puts the ensemble to use."""

    @property
    def plot(self) -> Plots:
        """Plots of the fit, each of which takes and returns matplotlib axes."""
        return Plots(solution_of(self))

    def sample(
        self,
        n: int = 1,
        *,
        seed: int | None = None,
        ensemble: str | None = None,
        sweeps: int | None = None,
        threads: int | None = None,
        memory: float | str | None = None,
        client: Any = None,
    ) -> Draws:
        """Draw networks. Draw number k depends on the fit, the ensemble and the seed alone.

        Parameters
        ----------
        n : int, default 1
            How many.
        seed : int, optional
            Repeats the draws. By default a new one, which the result reports.
        ensemble : {"grand-canonical", "canonical", "microcanonical"}, optional
            By default, that of the fit.
        sweeps : int, optional
            The length of each Markov chain, where one is used. By default it follows from a trial run.
        threads, memory, client : optional
            As in `Model.fit`. The first two default to those of the fit.

        Returns
        -------
        Draws
            A sequence of networks, each drawn when it is read.

        Raises
        ------
        MultiedgeError
            If an argument is out of range, or this model cannot be drawn in that ensemble.
        """
        return sampling.sample(
            self._of_counts("Drawing networks"),
            n,
            seed=seed,
            ensemble=ensemble,
            sweeps=sweeps,
            threads=threads,
            memory=memory,
            client=client,
        )

    def test(
        self,
        *,
        alpha: float = 0.05,
        correction: str = "benjamini-hochberg",
        absent: bool = False,
        tail: str = "above",
        network: Any = None,
        spread: str = "law",
    ) -> Significance:
        """Test each pair's count against its law, with a correction for testing every allowed pair.

        Parameters
        ----------
        alpha : float, default 0.05
            The error rate to hold.
        correction : {"benjamini-hochberg", "bonferroni", "none"}
            With the first, `alpha` is the false discovery rate; with the second, the chance of any error.
        absent : bool, default False
            List the empty pairs too. They are counted among the tests either way.
        tail : {"above", "below", "both"}
            What is significant: counts above the expectation, below it, or both.
        network : Network or anything that `read` takes, optional
            Another network on the same nodes, to test in place of the fitted one.
        spread : {"law", "fitted"}
            How counts vary about their means: as the law says, or as estimated from the counts themselves. Real flows
            usually need the second.

        Returns
        -------
        Significance
            The p-values, and the backbone of significant edges.

        Raises
        ------
        InputError
            If there is no observed network to test, or it is of another kind or has nodes that the fit lacks.
        """
        return significance.test(
            self._of_counts("A test of pairs"),
            alpha=alpha,
            correction=correction,
            absent=absent,
            tail=tail,
            network=network,
            spread=spread,
        )

    def project(
        self,
        side: str,
        *,
        alpha: float = 0.05,
        correction: str = "benjamini-hochberg",
        absent: bool = False,
        tail: str = "above",
    ) -> Projection:
        """Test, for each two nodes on one side, how many partners they share.

        Parameters
        ----------
        side : {"source", "target"}
            Test the sources by the targets that they share, or the reverse. On an undirected network both mean
            shared neighbours.
        alpha, correction, tail : optional
            As in `test`.
        absent : bool, default False
            List the pairs that share nothing too. They are counted among the tests either way.

        Returns
        -------
        Projection
            The exact p-values, and the backbone of significant pairs.

        Raises
        ------
        InputError
            If the fit has no observed network, is canonical, or ties pairs to their reverse beside self-loops.
        """
        solution = self._of_counts("A projection")
        return projection.project(solution, side, alpha=alpha, correction=correction, absent=absent, tail=tail)

    def test_structure(
        self,
        statistics: Any = None,
        *,
        n: int = 100,
        seed: int | None = None,
        ensemble: str | None = None,
        sweeps: int | None = None,
        level: float = 0.95,
        threads: int | None = None,
        client: Any = None,
    ) -> Structure:
        """Compare statistics of the network with their distribution in the ensemble.

        Parameters
        ----------
        statistics : str, Constraint, callable, or a list or dict of these, optional
            Built-in names, declarations and functions of a `Network`; a dict names them. By default, every built-in
            one that applies. Declarations are summed analytically wherever the ensemble allows.
        n : int, default 100
            How many networks to draw for the other statistics.
        seed, ensemble, sweeps : optional
            As in `sample`.
        level : float, default 0.95
            The share of the ensemble that lies between `low` and `high`.
        threads, client : optional
            As in `sample`.

        Returns
        -------
        Structure
            The observed value, expectation, spread, z-score and p-value of each statistic.

        Raises
        ------
        InputError
            If a statistic is unknown, does not apply to this network, or gives anything but finite numbers.
        """
        return structure.test_structure(
            self._of_counts("A test of structure"),
            statistics,
            n=n,
            seed=seed,
            ensemble=ensemble,
            sweeps=sweeps,
            level=level,
            threads=threads,
            client=client,
        )

    def verify(self, digits: int = 50, *, pairs: int = 8000, seed: int = 0) -> Verification:
        """Check what the fit reports: its sums, multipliers, likelihood, entropy and page. Estimate their errors.

        Parameters
        ----------
        digits : int, default 50
            The precision of the check, from 20.
        pairs : int, default 8000
            Bounds the work: about that many distinct pairs are evaluated for the residuals, and an eighth as many for
            the kernels. Beyond that it checks a sample, and recomputes every residual in floats.
        seed : int, default 0
            Chooses that sample.

        Returns
        -------
        Verification
            What was checked and left out, the worst errors, and the estimated errors of the figures.

        Raises
        ------
        VerificationError
            If a check fails, or if small residuals hide a large error.
        """
        return verification.verify(solution_of(self), digits, pairs=pairs, seed=seed)

    def certify(self) -> Certificate:
        """Prove, in interval arithmetic, that exactly one solution of the equations lies in a box next to the fit.

        Gauges are fixed at their fitted values, and limits are as taken. Data is read as decimals: 0.1 is 1/10.

        Returns
        -------
        Certificate
            Exact bounds on the multipliers, the entropy and the likelihood.

        Raises
        ------
        InputError
            With the reason, if the law has no closed form or ties counts together, the fit is too large or a
            multiplier is unbounded.
        VerificationError
            If the proof fails.
        """
        return certification.certify(solution_of(self))

    def polish(self, digits: int = 50) -> Polished:
        """Solve a small system's saddle equations to any precision. Data is read as decimals: 0.1 is 1/10.

        Parameters
        ----------
        digits : int, default 50
            How many digits the results have.

        Returns
        -------
        Polished
            The multipliers, expected counts, likelihood and entropy.

        Raises
        ------
        InputError
            If the fit has too many pairs or multipliers.
        ConvergenceError
            If a multiplier is unbounded.
        """
        return polishing.polish(solution_of(self), digits)

    def gaussian_correction(self) -> GaussianCorrection:
        """Approximate the microcanonical ensemble from the fit.

        Returns
        -------
        GaussianCorrection
            The microcanonical entropy and covariances.

        Warns
        -----
        MultiedgeWarning
            Unless every constraint has a large variance.
        """
        return GaussianCorrection(self._of_counts("The microcanonical ensemble"))

    def report(
        self,
        path: PathLike,
        *,
        title: str | None = None,
        alpha: float = 0.05,
        correction: str = "benjamini-hochberg",
        spread: str | None = None,
        draws: int | None = None,
        seed: int = 0,
        errors: str | None = None,
        cluster: str | Sequence[str] | None = None,
    ) -> None:
        """Write one HTML page: the backbone, the most surprising pairs, charts, the model, its equations and checks.

        Parameters
        ----------
        path : str or path
            Where to write it.
        title : str, optional
            The page's heading. By default, the names of the constraints.
        alpha, correction : optional
            As in `test`.
        spread : {"law", "fitted"}, optional
            As in `test`. By default it is fitted if the counts clearly vary more than the law says.
        draws : int, optional
            How many networks the charts' bands come from: by default 100, and down to 20 for large ones.
        seed : int, default 0
            Seeds the draws and the verification.
        errors, cluster : optional
            As in `estimates`.

        Raises
        ------
        InputError
            If the file cannot be written.
        VerificationError
            If the fit fails verification. Nothing is written.
        """
        choices = Choices(title, alpha, correction, spread, draws, seed, errors_of(self, errors, cluster))
        write_report(solution_of(self), path, choices)

    def save(self, path: PathLike) -> None:
        """Write the model, the network and the multipliers to one file, which every later release can `load`.

        Parameters
        ----------
        path : str or path
            Where to write it.

        Raises
        ------
        InputError
            If the file cannot be written, or the model has no text that could be read back.
        """
        save_solution(solution_of(self), path, errors_of(self))

    def _of_counts(self, what: str) -> Solution:
        """The solution, for a verb that real-valued flows do not allow."""
        solution = solution_of(self)
        solution.require_counts(what)
        return solution
