"""Standard errors that allow for noise of unequal variance, or for noise that is shared within sites.

A coefficient is a weighted sum of the responses, so its variance follows from theirs. Those are estimated
from each window, from each row's own residual, or from each site's residuals together.
"""

from dataclasses import dataclass

import numpy as np

from mgwrsar_py.arrays import Floats, combine
from mgwrsar_py.core.estimate import Estimate, Inference
from mgwrsar_py.core.folds import site_splits
from mgwrsar_py.core.interfaces import LinearFit
from mgwrsar_py.core.probes import Probes
from mgwrsar_py.core.problem import Plan, Problem, Quirks
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.inference.significance import effective_tests
from mgwrsar_py.models.catalogue import spec_of
from mgwrsar_py.models.extension import bandwidth_groups
from mgwrsar_py.models.fitting import linear_fit
from mgwrsar_py.models.held_out import cross_predictions
from mgwrsar_py.models.local.averaging import kernel_mean
from mgwrsar_py.models.local.base import Regression
from mgwrsar_py.models.local.mgwrsar_errors import window_variances
from mgwrsar_py.models.multiscale.estimator import probe_tolerance
from mgwrsar_py.progress import advance, expect

_JACKKNIFE_CELLS = 50_000  # sites × rows up to which each site is left out on its own
_SITE_FOLDS = 10  # each refit keeps nine tenths of the sites
_TRACE_PROBES = 64  # a trace over all rows needs fewer than a value for each row


@dataclass(frozen=True)
class Uncertainty:
    """The standard errors, as rows × coefficients, and each coefficient's degrees of freedom."""

    errors: Floats
    freedom: Floats


class _Sandwich:
    """Sandwich variances of a linear fit, which are found by fitting probe vectors scaled by
    the residuals.
    """

    def __init__(self, problem: Problem, plan: Plan, estimate: Estimate, inference: Inference) -> None:
        assert inference.errors is not None
        self._problem = problem
        self._plan = plan
        self._inference = inference
        self._residuals = problem.response - estimate.fitted
        self.noise = float(self._residuals @ self._residuals) / max(problem.size - inference.trace, 1e-8)
        self.plain = inference.errors**2

    def _fit(self, probes: Probes) -> LinearFit:
        return linear_fit(self._problem, self._plan, "control['errors']", probe_tolerance(probes))

    def _squares(self, probes: Probes, sizes: Floats) -> tuple[Floats, Floats, float]:
        """Return the variances under noise of those `sizes`, the variances under noise of size 1, and tr (I −
        S)ᵀ(I − S).
        """
        fit = self._fit(probes)
        design = self._problem.design
        scaled = np.zeros(design.shape)
        unit = np.zeros(design.shape)
        spare = 0.0
        expect(len(probes.blocks))
        for part in probes.blocks:
            block = probes.block(part)
            response = fit.respond(block)
            unit += (response**2).sum(axis=2)
            spare += float(((block - combine(design, response)) ** 2).sum())
            if probes.exact:
                scaled += (response**2) @ sizes[probes.order[part]] ** 2
            else:
                scaled += (fit.respond(sizes[:, None] * block) ** 2).sum(axis=2)
            advance()
        return scaled, unit, spare

    @property
    def _sizes(self) -> Floats:
        """The residuals over √(1 − h), which restores what each row's own hat value h took from them."""
        return self._residuals / np.sqrt(np.clip(1 - self._inference.leverage, 1e-8, 1))

    def _correction(self, spare: float) -> float:
        """Return the factor on the squared residuals, since a smoother takes more from them than its hat
        values say.
        """
        return (self._problem.size - float(self._inference.leverage.sum())) / spare if spare > 0 else np.nan

    def _with_prior(self, variances: Floats, unit: Floats) -> Floats:
        """Return the variances, plus for an automatic fit the part of its posterior variance that is the bias
        of smoothing.
        """
        return variances + np.maximum(self.plain - self.noise * unit, 0) if self._plan.layers else variances

    def robust(self) -> Floats:
        """Return the variances Σⱼ Cᵢⱼ²eⱼ²/(1 − hⱼ), where C holds a coefficient's weights on y.

        For OLS this is HC2.
        """
        probes = Probes.of(self._problem, self._plan.probes)
        scaled, unit, spare = self._squares(probes, np.abs(self._sizes))
        if not (probes.exact or self._plan.layers or self._problem.options.quirks != Quirks()):
            varying = self._problem.varying  # the same probes err alike in both, and one is known
            scaled[:, varying] *= (self.plain / (self.noise * unit + 1e-300))[:, varying]
        return self._with_prior(scaled * self._correction(spare), unit)

    def local(self) -> Floats:
        """Return the plain variances, with each window's mean squared residual in place of σ²."""
        problem = self._problem
        out = self.plain.copy()
        spare = self._squares(Probes.of(problem, _TRACE_PROBES), self._sizes)[2]
        squares = self._sizes[:, None] ** 2 * self._correction(spare)
        for bandwidth, columns in bandwidth_groups(problem, self._plan).items():
            local_noise = kernel_mean(problem.neighbourhood().weights(bandwidth), squares)
            out[:, columns] *= local_noise / (self.noise or 1)
        return out

    def cluster(self) -> Floats:
        """Return the variances Σ_sites (Cᵢ·e_site)², with each site's residuals from a fit without it.

        For OLS this is CR3.

        Ordinary residuals will not do: a narrow window absorbs the very site effects that matter.
        """
        problem = self._problem
        sites = self._problem.site_numbers()
        count = int(sites.max()) + 1
        if count < 3:
            raise MgwrsarError(
                "errors='cluster' needs at least three sites. Give coords, or control['site']."
            )
        folds = count if count * problem.size <= _JACKKNIFE_CELLS else min(count, _SITE_FOLDS)
        splits = site_splits(problem, folds, seed=0)
        residuals = problem.response - cross_predictions(problem, self._plan, splits)
        residuals = np.where(np.isnan(residuals), self._sizes, residuals)
        probes = Probes.over(np.arange(count), problem.size)
        fit = self._fit(probes)
        out = np.zeros(problem.design.shape)
        expect(len(probes.blocks))
        for part in probes.blocks:
            out += (fit.respond(residuals[:, None] * probes.block(part)[sites]) ** 2).sum(axis=2)
            advance()
        out *= (count - 1) / count
        return np.maximum(out, self.plain) if self._plan.layers else out


def uncertainty(problem: Problem, plan: Plan, estimate: Estimate, inference: Inference) -> Uncertainty:
    """Return the standard errors that `control["errors"]` asks for, given the plain ones in `inference`."""
    assert inference.errors is not None
    kind = problem.options.noise
    freedom = np.full(inference.errors.shape[1], len(estimate.rows) - inference.trace)
    if kind == "global":
        return Uncertainty(inference.errors, freedom)
    sandwich = _Sandwich(problem, plan, estimate, inference)
    if kind == "local" and not (spec_of(problem.options).by_term or problem.options.shrinks):
        variances = sandwich.plain.copy()
        fit = linear_fit(problem, plan, "control['errors']")
        if isinstance(fit, Regression) and len(problem.varying):
            variances[:, problem.varying] = window_variances(fit, estimate)
    elif kind == "local":
        variances = sandwich.local()
    else:
        variances = sandwich.robust() if kind == "robust" else sandwich.cluster()
        # A local sandwich rests only on the rows, or the sites, of one window.
        units = problem.size if kind == "robust" else int(problem.site_numbers().max()) + 1
        in_a_window = 2 * units / effective_tests(problem, inference)
        freedom = np.minimum(freedom, np.clip(in_a_window - 1, 3, units - 1))
    return Uncertainty(np.where(np.isnan(inference.errors), np.nan, np.sqrt(variances)), freedom)
