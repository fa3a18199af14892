"""The descents of Geniaux's adaptive top-down scale models.

A descent starts from the global fit of a term. At each level of a ladder of narrowing bandwidths, it adds the
local fit of the residuals, as boosting would. The coefficient is then a sum of surfaces of several scales.
"""

from collections.abc import Iterator

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.core.estimate import Projection
from mgwrsar_py.core.problem import Plan
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.models.multiscale.backfitting import Backfit, fit_partial_residuals
from mgwrsar_py.models.multiscale.terms import Columns, Step, Terms, steps_by_term


class Descent:
    """Refits some columns from their global fit down. Constant terms are corrected at each level."""

    def __init__(self, terms: Terms, columns: Columns, levels: tuple[Bandwidth, ...]) -> None:
        self.terms = terms
        self.columns = columns
        constant = tuple(int(k) for k in terms.problem.constant)
        correction = [Step(terms, constant, Bandwidth())] if constant else []
        self.levels = [[Step(terms, columns, level), *correction] for level in (Bandwidth(), *levels)]

    def walk(
        self, responses: Floats, coefficients: Floats, new: tuple[Neighbourhood, Floats] | None = None
    ) -> Iterator[Floats]:
        """Update the `coefficients`, and those at any `new` places, in place.

        Yield the residuals after each level.
        """
        residual = self.terms.partial_residual(responses, coefficients, self.columns)
        coefficients[:, self.columns] = 0
        if new:
            new[1][:, self.columns] = 0
        for steps in self.levels:
            for step in steps:
                if new:
                    new[1][:, step.columns] += step.apply(residual, new[0])
                change = step.apply(residual)
                coefficients[:, step.columns] += change
                residual = residual - self.terms.term(step.columns, change)
            yield residual


class Descents:
    """A backfit followed by descents, as a linear map."""

    def __init__(self, start: Backfit, plan: Plan) -> None:
        self.terms = start.terms
        self._start = start
        self._descents = [Descent(self.terms, *descent) for descent in plan.descents]
        self.steps = steps_by_term(self.terms, plan.finest)

    @property
    def converged(self) -> bool:
        """Whether the backfitting that precedes the descents converged."""
        return self._start.converged

    def _walk(
        self, responses: Floats, coefficients: Floats, new: tuple[Neighbourhood, Floats] | None
    ) -> None:
        for descent in self._descents:
            for _ in descent.walk(responses, coefficients, new):
                pass

    def respond(self, responses: Floats) -> Floats:
        """Return the coefficients of each response, as rows × coefficients × responses."""
        coefficients = self._start.solve(responses)
        self._walk(responses, coefficients, None)
        return self.terms.in_data_units(coefficients)

    def project(self, responses: Floats, coefficients: Floats, neighbourhood: Neighbourhood) -> Projection:
        """Return the coefficients at new places, by repeating the fit of every level there."""
        start = self._start.solve(responses)
        found = fit_partial_residuals(self._start.steps, responses, start, neighbourhood)
        self._walk(responses, start, (neighbourhood, found.coefficients))
        last = [descent.levels[-1][0].isolated(neighbourhood) for descent in self._descents]
        return Projection(
            self.terms.in_data_units(found.coefficients), np.any([found.isolated, *last], axis=0)
        )
