"""The search behind every multiscale model: terms propose moves, and the whole model judges them.

It starts from OLS, and first lets the intercept alone become local. Each later sweep proposes a bandwidth
for every term in turn. The moves are kept only if they lower the criterion of the whole model. So a search
cannot end worse than OLS, or than a local intercept with constant slopes.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from mgwrsar_py.core.estimate import Estimate, Sweep
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.errors import listing, warn
from mgwrsar_py.models.multiscale.backfitting import Backfit
from mgwrsar_py.models.multiscale.estimator import multiscale_estimate
from mgwrsar_py.models.multiscale.terms import Columns
from mgwrsar_py.progress import expect
from mgwrsar_py.search.multiscale.moves import Moves
from mgwrsar_py.search.multiscale.proposals import Move, least_gain, moved, proposals
from mgwrsar_py.search.multiscale.term_scores import TermScores
from mgwrsar_py.search.multiscale.whole_model import Bandwidths, Candidate, WholeModel

_SCANNED_SWEEPS = 2  # after these, a term looks only near its bandwidth
_REMEMBERED = 4  # candidates; the last of several single moves can repeat their failed joint move
_USUAL_SWEEPS = 4  # for the progress bar
# In units of the least gain that a move must promise: the difference between two models that counts as a
# tie, and the promise from which a failed move is tried again at half its length.
_TIE = 0.1
_LARGE_GAIN = 10
_ROUGHNESS = 1.1  # the factor by which the exact solution may be wilder than a candidate's rough one


class StepwiseSearch:
    """A search for the bandwidths of `open_terms`. All other terms keep those of `start`."""

    def __init__(self, scores: TermScores, open_terms: Sequence[Moves], start: Bandwidths) -> None:
        for term in open_terms:
            start = moved(start, term.columns, term.widest)
        self._scores = scores
        self._terms = scores.terms
        self._open = open_terms
        self._least_gain = least_gain(self._terms.problem)
        self.whole = WholeModel(self._terms)
        self._candidate = functools.lru_cache(_REMEMBERED)(lambda sizes: self.whole.candidate(Plan(sizes)))
        self.current = self.whole.candidate(Plan(start))
        self._accepted = {start: self.current.score}
        self._history = list[Sweep]()
        self._settled = set[Columns]()  # terms whose last move failed
        self._held_back = set[Columns]()  # terms whose move scored better, but was too wild

    def _accept(self, candidate: Candidate) -> None:
        self.current = candidate
        self._accepted[candidate.bandwidths] = candidate.score

    def _offer(self, bandwidths: Bandwidths) -> Candidate:
        """Solve the model at those bandwidths, and make it the current one if it is better.

        A model with fewer local terms may also be a little worse.
        """
        candidate = self._candidate(bandwidths)
        pairs = zip(self.current.bandwidths, bandwidths, strict=True)
        is_simpler = all(new == old or new.is_global for old, new in pairs)
        if candidate.beats(self.current, _TIE * self._least_gain * (-1 if is_simpler else 1)):
            self._accept(candidate)
        return candidate

    def _proposals(self, open_terms: Sequence[Moves], scans: bool) -> list[Move]:
        return proposals(self._scores, self.whole.limit, self.current, open_terms, scans)

    def _judge_alone(self, move: Move) -> None:
        """Offer one term's move; and half of it, if it promised much. If that fails, the term stays."""
        columns = move.term.columns
        current = self.current.bandwidths[columns[0]]
        tried = [move.bandwidth]
        if move.gain > _LARGE_GAIN * self._least_gain:
            tried += {move.term.halfway(current, move.bandwidth)} - {current, move.bandwidth}
        for bandwidth in tried:
            candidate = self._offer(moved(self.current.bandwidths, columns, bandwidth))
            if candidate is self.current:
                return
            if candidate.score < self.current.score - self._least_gain:
                self._held_back.add(columns)
        self._settled.add(columns)

    def _judge(self, moves: list[Move]) -> None:
        """Offer all moves at once. If they fail, offer them one by one, the most promising first."""
        if len(moves) > 1:
            together = self.current.bandwidths
            for move in moves:
                together = moved(together, move.term.columns, move.bandwidth)
            if self._offer(together) is self.current:
                return
        for move in sorted(moves, key=lambda move: -move.gain):
            self._judge_alone(move)

    def let_the_intercept_vary(self) -> None:
        """Find the best model in which, of the open terms, only the intercept is local."""
        if self._terms.problem.has_intercept:
            self._judge(self._proposals([term for term in self._open if term.columns == (0,)], scans=True))
            self._settled.clear()

    def start_all_at(self, bandwidth: Bandwidth) -> None:
        """Go on from the model in which every open term is nearest to one bandwidth, if that can be solved.

        It may be worse than the current model, which `final_fit` returns to if the sweeps do not pass it.
        """
        bandwidths = self.current.bandwidths
        for term in self._open:
            bandwidths = moved(bandwidths, term.columns, term.nearest_to(bandwidth))
        candidate = self._candidate(bandwidths)
        if candidate.score < math.inf and candidate.wildness <= 1:
            self._accept(candidate)

    def _offer_exchanges(self, slack: float) -> None:
        """Offer the finest term's bandwidth to the others, in exchange for the widest bandwidth among them.

        A predictor that is far from zero acts as an intercept too, so the local level of the response may
        belong to it. No move of one term could show that, since the finest term already explains the level.
        The other local terms take the bandwidth together; if there are none, each global one tries alone.
        An exchange is rough until the next sweep refines it, so it may score worse by the `slack`.
        """
        if self._terms.problem.options.centred:
            return
        before = self.current
        by_columns = {term.columns: term for term in self._open}
        local = [by_columns[step.columns] for step in before.local_steps if step.columns in by_columns]
        if not local:
            return
        finest, *others = local
        level = before.bandwidths[finest.columns[0]]
        for takers in [others] if others else [[term] for term in self._open if term is not finest]:
            widest = before.bandwidths[takers[-1].columns[0]]
            given_up = finest.widest if widest.is_global else finest.nearest_to(widest)
            bandwidths = moved(before.bandwidths, finest.columns, given_up)
            for term in takers:
                bandwidths = moved(bandwidths, term.columns, term.nearest_to(level))
            if (candidate := self._candidate(bandwidths)).beats(self.current, -slack):
                self._accept(candidate)
                self._settled.clear()

    def sweep_until_settled(self, most_sweeps: int, change: "Change", tolerance: float) -> bool:
        """Sweep until the criterion stops falling or the `change` is under its tolerance.

        Return whether that happened in time.
        """
        expect(_USUAL_SWEEPS * len(self._open))
        self._offer_exchanges(0)
        for sweep in range(most_sweeps):
            before = self.current
            unsettled = [term for term in self._open if term.columns not in self._settled]
            self._judge(self._proposals(unsettled, scans=sweep < _SCANNED_SWEEPS))
            if sweep == 0 and len(self.current.local_steps) > 1:
                self._offer_exchanges((before.score - self.current.score) / 2)
            changed = change(self.whole, before, self.current)
            self._history.append(Sweep(self.current.bandwidths, self.current.ssr, changed))
            if before.score - self.current.score <= self._least_gain or changed < tolerance:
                return True
        return False

    def final_fit(self, names: Sequence[str]) -> tuple[Plan, Estimate]:
        """Solve the best model exactly. If that shows it to be singular or wild, take the next best."""
        most_wildness = _ROUGHNESS * max(self.current.wildness, 1)
        scores = self._accepted | {self.current.bandwidths: self.current.score - self._least_gain}
        for bandwidths in sorted(scores, key=scores.__getitem__):
            estimate = multiscale_estimate(Backfit(self._terms, bandwidths))
            if estimate.converged and self.whole.limit.share_used(estimate.coefficients) <= most_wildness:
                break
        if held_back := [names[columns[0]] for columns in sorted(self._held_back & self._settled)]:
            warn(
                f"The search kept {listing(held_back)} wider than its criterion asks. Narrower windows hold "
                "too little variation of the predictors, and give slopes that would explode at new rows. "
                "control['shrink'] or auto_gtwr can go finer."
            )
        history = self._history.copy()
        is_recorded = bool(history) and history[-1].bandwidths == bandwidths
        change = history.pop().change if is_recorded else math.nan
        history.append(Sweep(bandwidths, ssr_of(self._terms.problem, estimate), change))
        return Plan(bandwidths), replace(estimate, history=tuple(history))


def ssr_of(problem: Problem, estimate: Estimate) -> float:
    """Return the sum of squared residuals of a fit of all rows."""
    return float(((problem.response - estimate.fitted) ** 2).sum())


Change = Callable[[WholeModel, Candidate, Candidate], float]


def change_of_terms(whole: WholeModel, before: Candidate, after: Candidate) -> float:
    """Return the SOC-f of Fotheringham, Yang and Kang (2017): the terms' change against the fit's size."""
    terms = whole.terms
    changes = terms.design * (after.coefficients - before.coefficients)
    fitted = terms.problem.signal - after.residuals
    return math.sqrt((changes**2).sum() / len(fitted) / max((fitted**2).sum(), 1e-300))


def change_of_ssr(whole: WholeModel, before: Candidate, after: Candidate) -> float:
    """Return their SOC-RSS: the relative change of the sum of squared residuals."""
    return abs(after.ssr - before.ssr) / max(after.ssr, 1e-300)


def change_of_rmse(whole: WholeModel, before: Candidate, after: Candidate) -> float:
    """Return the relative change of the RMSE, by which a top-down search stops."""
    return abs(1 - math.sqrt(after.ssr / max(before.ssr, 1e-300)))
