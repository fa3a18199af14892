"""Dai and Zhang's (2025) non-iterative estimator.

An undersmoothed joint fit gives pilot coefficients. Each column is then fitted once, at its own
bandwidth, to what the other columns' pilot terms leave of y.
"""

from mgwrsar_py.arrays import Floats
from mgwrsar_py.core.estimate import Projection
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.models.multiscale.backfitting import project_partial_residuals
from mgwrsar_py.models.multiscale.terms import Step, Terms, steps_by_term


class TwoStep:
    """The estimator as a linear map."""

    converged = True

    def __init__(self, terms: Terms, bandwidths: tuple[Bandwidth, ...], pilot: Bandwidth) -> None:
        self.terms = terms
        self.steps = steps_by_term(terms, bandwidths)
        self._pilot = Step(terms, tuple(range(len(bandwidths))), pilot)

    def _at(self, responses: Floats, neighbourhood: Neighbourhood) -> Projection:
        found = project_partial_residuals(self.steps, responses, self._pilot.apply(responses), neighbourhood)
        return Projection(self.terms.in_data_units(found.coefficients), found.isolated)

    def respond(self, responses: Floats) -> Floats:
        """Return the coefficients of each response, as rows × coefficients × responses."""
        return self._at(responses, self.terms.neighbourhood).coefficients

    def project(self, responses: Floats, coefficients: Floats, neighbourhood: Neighbourhood) -> Projection:
        """Return the coefficients at new places, by making the second step there."""
        return self._at(responses, neighbourhood)
