"""What a model is called in the literature."""

from mgwrsar_py.results.record import Record

_WEIGHTED = {
    (True, False): ("geographically", "GWR"),
    (False, True): ("temporally", "TWR"),
    (True, True): ("geographically and temporally", "GTWR"),
}


def _qualifier(record: Record) -> str:
    if record.is_multiscale:
        return "multiscale "
    if "mstop" in record.spec.owns:
        return "boosted "
    return "mixed " if len(record.problem.constant) else ""


def short_name(record: Record) -> str:
    """Such as `GTWR`, `mixed GWR` or `OLS`."""
    problem = record.problem
    if record.spec.title or (problem.lag is not None and not len(problem.varying)):
        return record.model
    if not len(problem.varying):
        plain = "OLS" if problem.weights is None else "WLS"
        return (
            "GLM" if problem.options.family != "gaussian" else "robust" if problem.options.robust else plain
        )
    name = _qualifier(record) + _WEIGHTED[problem.kernel.space is not None, problem.kernel.timed][1]
    return name if problem.lag is None else f"{name}-SAR"


def long_name(record: Record) -> str:
    """The same in words."""
    problem = record.problem
    if record.spec.title:
        name = record.spec.title
    elif len(problem.varying):
        how = _WEIGHTED[problem.kernel.space is not None, problem.kernel.timed][0]
        name = f"{_qualifier(record)}{how} weighted regression"
    else:
        name = "global regression"
    lag = " with a spatial lag" if problem.lag is not None else ""
    return f"{name[0].upper()}{name[1:]}{lag} ({short_name(record)})"
