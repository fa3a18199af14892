"""A paragraph for the methods section of a paper. Every sentence is read off the fit that it describes."""

import math

import numpy as np

from mgwrsar_py.core.families import FAMILIES
from mgwrsar_py.fields import automatic
from mgwrsar_py.fields.effects import NOUNS
from mgwrsar_py.inference.coefficients import Mask
from mgwrsar_py.record import Record
from mgwrsar_py.report import references
from mgwrsar_py.report.choices import changes_in_words, layers_of
from mgwrsar_py.report.naming import long_name
from mgwrsar_py.report.prose import CORRECTIONS, name_of_test
from mgwrsar_py.report.summary import length_in_words, noise_label
from mgwrsar_py.report.units import duration, rounded
from mgwrsar_py.version import __version__

_KERNELS = {"gauss": "Gaussian", "bisq": "bisquare", "tcub": "tricube", "epane": "Epanechnikov"} | {
    "triangle": "triangular",
    "rectangle": "rectangular",
}
_FAMILIES = {
    "poisson": "Poisson",
    "quasipoisson": "quasi-Poisson",
    "negbin": "negative binomial",
    "tweedie": "Tweedie",
}
_CRITERIA = {
    "CV": "the error of leave-one-out cross-validation",
    "CV_site": "the error of cross-validation that leaves out whole sites",
    "CV_forecast": "the error of forecasts from earlier times",
}
_ERRORS = {
    "one noise variance, independent rows": "computed for independent errors of one variance",
    "a noise variance for each window": "computed from the variance of the residuals in each window",
    "the family's variance, independent rows": "computed from the family's variance",
    "the fitted model of the noise": "computed from the fitted model of the noise",
}
_PURPOSES = {"new_sites": "new sites", "forecast": "later times"}


def in_a_row(items: list[str]) -> str:
    """Return `a`, `a and b`, or `a, b and c`."""
    return " and ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))


class _Paragraph:
    """Gathers the sentences, and the references that they cite."""

    def __init__(self, record: Record, rows: int) -> None:
        self._record = record
        self._rows = rows
        self.cited: list[str] = []

    def cite(self, *papers: str) -> str:
        """Return the citation of those papers, in brackets after a space."""
        self.cited += papers
        return f" ({'; '.join(map(references.citation, papers))})" if papers else ""

    def model(self) -> list[str]:
        """Return the sentences on the model and its data."""
        record = self._record
        problem = record.problem
        options = problem.options
        papers = [paper for paper, is_used in references.papers_of_the_model(record).items() if is_used]
        name = long_name(record).rpartition(" (")[0]
        name = name[0].lower() + name[1:]
        if record.plan.validation is not None:
            name = "regression whose coefficients may vary as Gaussian processes"
        data = f"{self._rows:,} observations"
        if record.context.placing.located and self._rows == record.counted:
            data += f" at {len(np.unique(record.problem.site_numbers())):,} sites"
            times = len(np.unique(problem.places[:, 2]))
            data += f" and {times:,} times" * (times > 1)
        article = "an" if name[0] in "aeiou" else "a"
        model = f"{article} {name}{self.cite(*papers)}"
        sentences = [f"We fitted {model}, with the formula {record.context.coding.source}, to {data}."]
        effects = in_a_row([NOUNS[kind] for kind in options.effects])
        weights = record.context.weights_name or "given weights"
        if options.family != "gaussian":
            link = "logit" if FAMILIES[options.family].limits[1] == 1 else "log"
            sentences.append(
                f"The response was modelled as {_FAMILIES.get(options.family, options.family)}, with a "
                f"{link} link."
            )
        has_own_distance = problem.kernel.distance is not None
        optional = {
            f"The model had fixed effects for the {effects}.": effects,
            f"The observations were weighted by {weights}.": problem.weights is not None,
            "Outliers were given less weight by Tukey's biweight.": options.robust,
            "The spatial lag was estimated by two-stage least squares.": problem.lag is not None,
            "Distances were measured along great circles.": problem.kernel.greatcircle,
            "Distances between places were taken from a measure of our own.": has_own_distance,
        }
        return sentences + [sentence for sentence, applies in optional.items() if applies]

    def _size(self, axis: str, size: float) -> str:
        """Return a bandwidth in words, with its unit."""
        if math.isinf(size):
            return "global"
        if self._record.problem.kernel.axes[axis].adaptive:
            return f"{size:,.0f} neighbours"
        return length_in_words(self._record, axis, size) or rounded(size)

    def _bandwidths(self) -> str:
        """Return the start of a sentence that gives the bandwidth, or that of each term."""
        record = self._record
        axes = record.problem.kernel.axes

        def of(column: int) -> str:
            sizes = record.plan.finest[column]
            words = [
                self._size(axis, getattr(sizes, axis)) + f" in {axis}" * (len(axes) > 1) for axis in axes
            ]
            return "global" if sizes.is_global else " and ".join(words)

        if record.is_multiscale:
            each = "; ".join(f"{name}, {of(column)}" for column, name in enumerate(record.context.names))
            return f"Each term had its own bandwidth ({each})"
        return f"The bandwidth was {of(0)}"

    def kernels(self) -> list[str]:
        """Return the sentences on the weights of a local regression."""
        record = self._record
        problem = record.problem
        kernel = problem.kernel
        bandwidth = record.plan.bandwidth
        kinds = [
            f"{'an adaptive' if axis.adaptive else 'a fixed'} "
            f"{_KERNELS.get(axis.profile, axis.profile)} kernel in {name}"
            for name, axis in kernel.axes.items()
        ]
        weights = (
            f"the product of {in_a_row(kinds)}"
            if len(kinds) > 1 and bandwidth.alpha == 1
            else in_a_row(kinds)
        )
        if kernel.joint:
            ratio = "" if record.is_multiscale else f", with τ = {bandwidth.tau:.3g}"
            if kernel.ksi is not None:
                share = "" if record.is_multiscale else f"λ = {bandwidth.lamda:.3g} and "
                ratio = f", with {share}ξ = {kernel.ksi:.3g}"
            weights = weights.removesuffix("in space") + f"on one distance in space and time{ratio}"
        sizes = self._bandwidths()
        if record.plan.searched or record.plan.from_grids:
            criterion = problem.options.criterion
            cited = self.cite(references.AICC) if criterion == "AICc" else ""
            sizes += f"; the search minimised {_CRITERIA.get(criterion, criterion)}{cited}"
        else:
            sizes += ", as set beforehand"
        constant = list(record.names(problem.constant))
        is_mixed = bandwidth.alpha != 1 and record.plan.stages is None
        is_cut_short = 0 < (kernel.neighbours or 0) < problem.size
        has_targets = problem.target_rows is not None
        optional = {
            f"The two kernels were mixed, with α = {bandwidth.alpha:.8g}.": is_mixed,
            "Only observations of the same time or earlier had weight.": kernel.past,
            f"Time was measured around a cycle of {duration(record, kernel.cycle)}.": kernel.cycle < math.inf,
            f"Only the {kernel.neighbours} nearest observations had weight.": is_cut_short,
            "Each local fit was linear in the coordinates.": problem.options.degree,
            "The predictors were centred for the fit.": problem.options.centred,
            "The local coefficients were shrunk towards common values.": problem.options.shrinks,
            "Each observation was left out of its own local fit.": problem.options.leave_out,
            "The model was fitted at target points, and averaged between them.": has_targets,
            f"The coefficients of {in_a_row(constant)} were held constant.": constant,
        }
        chosen = [sentence for sentence, applies in optional.items() if applies]
        if record.plan.stages is not None:
            count = record.plan.stages.count
            chosen.append(f"The latest stage was fitted from {count} stages, with α = {bandwidth.alpha:.3g}.")
        return [f"Observations were weighted by {weights}.", f"{sizes}.", *chosen]

    def layers(self) -> list[str]:
        """Return the sentences on what an automatic fit chose."""
        record = self._record
        validation = record.plan.validation
        assert validation is not None
        sentences = [
            "The ranges and variances of the processes were estimated by restricted maximum likelihood."
        ]
        if validation.purpose in _PURPOSES:
            sentences.append(f"Their structure was chosen to predict {_PURPOSES[validation.purpose]}.")
        elif validation.evidence:
            sentences.append(
                "A coefficient was allowed to vary only if a test at the 5% level called for it."
            )
        terms = list(dict.fromkeys(record.context.terms))
        for term in terms:
            if own := layers_of(record, term):
                subject = "The intercept" if term == "Intercept" else f"The coefficient of {term}"
                sentences.append(f"{subject} changed {changes_in_words(record, own)}.")
        constant = [term for term in terms if record.context.terms.index(term) not in record.moving_columns]
        curved = automatic.curved_terms(record)
        confounded = in_a_row(automatic.confounded_terms(record))
        has_unequal_noise = record.problem.noise_variances is not None
        optional = {
            f"No variation in space or time was kept for {in_a_row(constant)}.": constant,
            f"A penalised spline allowed for a nonlinear effect of {in_a_row(curved)}.": curved,
            f"The spatial means of {confounded} were included, against confounding by place.": confounded,
            "The variance of the noise was modelled, and weighted the observations.": has_unequal_noise,
        }
        (_, own_error), (name, simple), *_ = validation.errors.items()
        measure = "root mean deviance" if record.problem.iterates else "RMSE"
        checked = (
            f"On {validation.method}, the {measure} was {rounded(own_error)}, "
            f"against {rounded(simple)} for the global {name}."
        )
        return [*sentences, *(sentence for sentence, applies in optional.items() if applies), checked]

    def inference(self, mask: Mask, test: str | None, has_moran: bool) -> list[str]:
        """Return the sentences on standard errors and tests."""
        record = self._record
        is_local = len(record.moving_columns) > 0
        sentences = []
        if record.can_have_errors:
            sentences.append(f"Standard errors were {_ERRORS.get(noise_label(record), noise_label(record))}.")
        if record.can_have_errors and is_local:
            method = mask.method_for(record)
            cited = self.cite(references.CORRECTIONS[method]) if method in references.CORRECTIONS else ""
            sentences.append(
                f"Local coefficients were tested at the {100 * mask.level:g}% level, "
                f"{CORRECTIONS[method]}{cited}."
            )
        if is_local and test is not None:
            cited = self.cite(references.F3) if test == "F3" else ""
            sentences.append(
                f"Whether each coefficient varies was judged by {name_of_test(record, test)}{cited}."
            )
        if has_moran:
            sentences.append(
                f"The residuals were checked for autocorrelation with Moran's I{self.cite(references.MORAN)}."
            )
        return sentences


def methods_paragraph(
    record: Record, rows: int, mask: Mask, test: str | None, has_moran: bool
) -> tuple[str, list[str]]:
    """Return the paragraph for a fit on that many `rows`, and the references that it cites."""
    paragraph = _Paragraph(record, rows)
    sentences = paragraph.model()
    if record.plan.validation is not None:
        sentences += paragraph.layers()
    elif len(record.problem.varying):
        sentences += paragraph.kernels()
    sentences += paragraph.inference(mask, test, has_moran)
    sentences.append(f"All computations were made with mgwrsar_py {__version__}.")
    return " ".join(sentences), [*sorted(paragraph.cited, key=str.lower), references.SOFTWARE]
