"""The joint uncertainty of a fit's predictions, behind every interval of a slope, a change or a total.

To first order, each of those is a weighted sum of linear predictors at some places: Σ gᵢ·ηᵢ. Its squared
error has two parts, as that of a corrected coefficient has (`correction.py`):

    the posterior variance of the sum under the pilot  +  (the model's sum − the pilot's sum)²

The first allows for neighbouring predictions erring together, and for the bias of smoothing. The second is
small for an automatic fit. For another model, it is how far that model's own smoothing takes it from the
pilot.
"""

from dataclasses import dataclass, fields

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.gp.model.covariance import PLACE
from mgwrsar_py.gp.model.solvers import DIRECT_UP_TO
from mgwrsar_py.inference.correction import pilot_places
from mgwrsar_py.inference.standard_errors import can_be_corrected, error_growth, has_places, pilot_of
from mgwrsar_py.record import Record, kept_with_record

MOST_SOLVES = 400  # the sums that get an iterative solve each, on large data


@dataclass(frozen=True)
class Summands:
    """The terms gᵢ·ηᵢ of some sums.

    Attributes:
        places: Terms × (x, y, time).
        predictors: Terms × the pilot's columns, times g.
        values: The model's own gᵢ·ηᵢ, without any offset.
        weights: The g.
        levels: Terms × kinds of effect: the level of each fixed effect, or −1 if the fit did not see it.
    """

    places: Floats
    predictors: Floats
    values: Floats
    weights: Floats
    levels: Ints

    def __getitem__(self, terms: Flags | Ints) -> "Summands":
        return Summands(*(getattr(self, field.name)[terms] for field in fields(self)))

    def times(self, factors: Floats) -> "Summands":
        """Return the terms, each multiplied by its factor."""
        predictors = factors[:, None] * self.predictors
        return Summands(self.places, predictors, factors * self.values, factors * self.weights, self.levels)

    def plus(self, other: "Summands") -> "Summands":
        """Return these terms with others added one by one, which must have the same places and levels."""
        predictors = self.predictors + other.predictors
        return Summands(
            self.places, predictors, self.values + other.values, self.weights + other.weights, self.levels
        )

    @classmethod
    def joined(cls, parts: "list[Summands]") -> "Summands":
        """Return the terms of all parts, one part after another."""
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


class JointPosterior:
    """The errors of sums of one fit's linear predictors. `freedom` is that of their t distribution."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._pilot = pilot_of(record)
        self._data = self._pilot.data
        problem = self._data.problem
        self._posterior = self._pilot.posterior()
        self.freedom = max(problem.counted - self._data.width - problem.absorbed, 1)
        # The most likely variance of the noise is yᵀα/(n − p).
        centred = problem.signal[:, 0] - problem.design @ self._posterior.centre
        noise = max(abs(float(centred @ self._posterior.duals)) / self.freedom, problem.least_noise)
        self._noise = noise * error_growth(record) ** 2

    def summands(self, places: Floats, design: Floats, values: Floats, levels: list[Ints]) -> Summands:
        """Return the terms of rows with that design, whose linear predictors are `values`, at g = 1."""
        places = pilot_places(self._record.problem, places)
        codes = np.array(levels, np.int64).reshape(len(levels), len(places)).T
        return Summands(places, self._data.of(places, design)[PLACE:].T, values, np.ones(len(places)), codes)

    def slope_summands(self, column: int, values: Floats) -> Summands:
        """Return the terms for the slope of one column of the design, at each fitted row."""
        data = self._data
        rows = self._record.estimate.rows
        design = self._record.problem.design[rows]
        shapes = [
            curve.shapes(design[:, curve.column], 1) * (curve.column == column) for curve in data.curves
        ]
        predictors = np.hstack([np.tile(data.to_data_units[column], (len(rows), 1)), *shapes])
        return Summands(
            data.problem.places[rows],
            predictors,
            values,
            np.zeros(len(rows)),
            np.zeros((len(rows), 0), np.int64),
        )

    def _targets(self, terms: Summands) -> Floats:
        """Return the terms as the pilot reads them: a column for each, of its place and its predictors."""
        return np.vstack([self._data.of(terms.places)[:PLACE], terms.predictors.T])

    def _gaps(self, terms: Summands, targets: Floats) -> Floats:
        """Return how far each term lies from the pilot's."""
        return terms.values - self._pilot.means_of(targets, self._posterior)

    def _effect_variances(self) -> list[Floats]:
        """Return, for each kind of fixed effect, the variance of each level, and last that of a level that
        was not seen.
        """
        record = self._record
        effects = record.working.effects
        assert effects is not None
        weights = record.working.weights / record.working.mean_weight
        return [
            np.append(self._noise / np.bincount(codes[codes >= 0], weights[codes >= 0]), values.var())
            for codes, values in zip(effects.codes, record.working.levels(record.estimate)[1], strict=True)
        ]

    def _levels(self, terms: Summands) -> list[tuple[Ints, Floats]]:
        """Return, by kind of fixed effect, the number of each term's level, and the levels' variances."""
        if not terms.levels.size:
            return []
        found = []
        kinds = self._record.problem.options.effects
        for kind, codes, variances in zip(kinds, terms.levels.T, self._effect_variances(), strict=True):
            # Terms of a level that was not seen share it only if they have the same place, or time.
            where = terms.places[:, :2] if kind == "site" else terms.places[:, 2:]
            keys = np.column_stack([codes, where * (codes < 0)[:, None]])
            _, firsts, numbers = np.unique(keys, axis=0, return_index=True, return_inverse=True)
            found.append((numbers.ravel(), variances[codes[firsts]]))
        return found

    @serial_blas()
    def errors(self, terms: Summands, groups: Ints) -> tuple[Floats, str]:
        """Return the standard error of the sum in each group, and how it was found. No group may be empty."""
        from scipy.sparse import csr_array

        targets = self._targets(terms)
        method = "the joint posterior, with the bias of smoothing"
        if self._data.problem.size > DIRECT_UP_TO and MOST_SOLVES <= groups.max() < len(groups) - 1:
            method = (
                "the sum of the rows' errors, with the bias of smoothing: an upper bound, for so many groups"
            )
            each = self._pilot.variances_of_sums(targets, np.arange(len(groups)))
            variances = np.bincount(groups, np.sqrt(each)).astype(float) ** 2
        else:
            variances = self._pilot.variances_of_sums(targets, groups)
        variances = self._noise * variances + np.bincount(groups, self._gaps(terms, targets)) ** 2
        for levels, own in self._levels(terms):
            variances += csr_array((terms.weights, (groups, levels))).power(2) @ own
        return np.sqrt(variances), method

    @serial_blas()
    def deviations(self, terms: Summands, count: int, seed: int) -> Floats:
        """Return terms × draws of their errors, whose covariance is the one behind `errors`."""
        random = np.random.default_rng(seed)
        targets = self._targets(terms)
        drawn = np.sqrt(self._noise) * self._pilot.deviations(targets, count, random)
        drawn += np.outer(self._gaps(terms, targets), random.normal(size=count))
        for levels, own in self._levels(terms):
            drawn += (np.sqrt(own)[:, None] * random.normal(size=(len(own), count)))[levels]
        return drawn


def why_no_interval(record: Record) -> str | None:
    """Return the reason why this fit has no joint posterior, or None if it has one."""
    if record.problem.options.leave_out:
        return "It was fitted with isgcv, which leaves the variance of the noise undefined."
    if not has_places(record):
        return "It was fitted without coords."
    if not can_be_corrected(record):
        return f"Model {record.model!r} is not linear in the response, so its errors are not known jointly."
    return None


@kept_with_record
def joint_posterior(record: Record) -> JointPosterior:
    """Return the joint posterior of a fit that has one."""
    record.require_all_rows("A joint interval", "Fit a table in memory.")
    with serial_blas():
        return JointPosterior(record)
