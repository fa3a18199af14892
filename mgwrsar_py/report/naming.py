"""What a model is called in the literature."""

from mgwrsar_py.record import Record

_WEIGHTED = {
    (True, False): ("geographically", "GWR"),
    (False, True): ("temporally", "TWR"),
    (True, True): ("geographically and temporally", "GTWR"),
}


def _qualifier(record: Record) -> str:
    """Return the word that goes before the name of a weighted regression, such as `mixed`, or nothing."""
    if record.is_multiscale:
        return "multiscale "
    if "mstop" in record.spec.owns:
        return "boosted "
    return "mixed " if len(record.problem.constant) else ""


def short_name(record: Record) -> str:
    """Return the model's short name, such as `GTWR`, `mixed GWR` or `OLS`."""
    problem = record.problem
    if record.spec.title or (problem.lag is not None and not len(problem.varying)):
        return record.model
    if not len(problem.varying):
        if problem.options.family != "gaussian":
            return "GLM"
        if problem.options.robust:
            return "robust"
        return "OLS" if problem.weights is None else "WLS"

    name = _qualifier(record) + _WEIGHTED[problem.kernel.space is not None, problem.kernel.timed][1]
    return name if problem.lag is None else f"{name}-SAR"


def long_name(record: Record) -> str:
    """Return the model's name in words, such as `Geographically weighted regression (GWR)`."""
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


def _traits(record: Record) -> list[str]:
    """Return what could tell two models of one name apart, with the most important first."""
    problem = record.problem
    options = problem.options
    is_local = len(problem.varying) > 0
    is_adaptive = any(axis.adaptive for axis in problem.kernel.axes.values())
    sizes = (getattr(record.plan.finest[0], axis) for axis in problem.kernel.axes if is_local)
    return [
        record.model if record.is_multiscale or problem.lag is not None else "",
        options.family * (options.family != "gaussian"),
        "" if record.plan.validation is None else record.plan.validation.purpose,
        "shrunk" * options.shrinks,
        "local linear" * bool(options.degree),
        "robust" * options.robust,
        " and ".join(options.effects) + " effects" * bool(options.effects),
        "weighted" * (problem.weights is not None),
        ("adaptive" if is_adaptive else "fixed") * is_local,
        " × ".join(record.context.kernels) * is_local,
        record.context.coding.source,
        f"H = {', '.join(f'{size:.4g}' for size in sizes)}" * (is_local and not record.is_multiscale),
    ]


def distinct_titles(records: list[Record]) -> list[str]:
    """Return a title for each model: its short name, and where those are alike, what differs or else a
    number.
    """
    titles = [short_name(record) for record in records]
    for traits in zip(*map(_traits, records), strict=True):
        pairs = list(zip(titles, traits, strict=True))
        titles = [
            f"{title}, {trait}" if trait and titles.count(title) > pairs.count((title, trait)) else title
            for title, trait in pairs
        ]
    return [
        f"{title} ({titles[: k + 1].count(title)})" if titles.count(title) > 1 else title
        for k, title in enumerate(titles)
    ]
