"""The moves that the terms of a multiscale model propose in one sweep, each from its own quick score."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mgwrsar_py.arrays import combine
from mgwrsar_py.core.problem import Problem
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.models.multiscale.terms import Columns
from mgwrsar_py.progress import advance
from mgwrsar_py.search.multiscale.moves import Merit, Moves
from mgwrsar_py.search.multiscale.term_scores import TermProblem, TermScores
from mgwrsar_py.search.multiscale.whole_model import Bandwidths, Candidate, SlopeLimit


@dataclass(frozen=True)
class Move:
    """A term's proposed bandwidth, and the fall of the criterion that its own score promises."""

    term: Moves
    bandwidth: Bandwidth
    gain: float


def moved(bandwidths: Bandwidths, columns: Columns, bandwidth: Bandwidth) -> Bandwidths:
    """Return the bandwidths with a new one for some columns."""
    return tuple(bandwidth if k in columns else size for k, size in enumerate(bandwidths))


def least_gain(problem: Problem) -> float:
    """Return the fall of the criterion that a move must promise. On large data, less is sampling noise."""
    return max(1.0, 2e-4 * problem.size)


def _merit(scores: TermScores, limit: SlopeLimit, term: TermProblem) -> Merit:
    """Return the term's score by bandwidth. It is infinite where the fit interpolates or is too wild."""

    @functools.cache
    def merit(bandwidth: Bandwidth) -> float:
        if scores.saturation.covers(bandwidth):
            return math.inf
        fit = scores.fit(term, bandwidth)
        return math.inf if limit.share_used(fit.coefficients, term.columns) > 1 else scores.score(fit)

    return merit


def proposals(
    scores: TermScores, limit: SlopeLimit, model: Candidate, open_terms: Sequence[Moves], scans: bool
) -> list[Move]:
    """Let each term in turn propose a bandwidth, on the residuals that the earlier proposals leave.

    With `scans`, a term looks over its whole range, and otherwise only near its bandwidth.
    """
    terms = scores.terms
    least = least_gain(terms.problem)
    design = model.unabsorbed
    residuals = model.residuals
    bandwidths = model.bandwidths
    moves = []
    for own in open_terms:
        columns = own.columns
        current = bandwidths[columns[0]]
        values = design[:, columns]
        constant = [k for k, size in enumerate(bandwidths) if size.is_global and k not in columns]
        term = TermProblem(
            columns,
            basis=terms.basis(columns).with_design(values),
            partial=residuals + combine(values, model.coefficients[:, columns, None]),
            constants=np.linalg.qr(design[:, constant])[0],
        )
        merit = _merit(scores, limit, term)
        scan_merit = merit if scores.for_scans is scores else _merit(scores.for_scans, limit, term)
        best = own.best(merit, current, scan_merit if scans else None, least / 2)
        gain = merit(current) - merit(best)
        if best != current and (gain > least or best.is_global) and merit(best) < math.inf:
            moves.append(Move(own, best, gain))
            bandwidths = moved(bandwidths, columns, best)
            residuals = scores.residuals(term, best, residuals)
        advance()
    return moves
