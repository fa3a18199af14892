"""The remedies that warnings offer. Each is chosen from what the model can do, so the model accepts it."""

from mgwrsar_py.models.catalogue import ModelSpec
from mgwrsar_py.record import Record


def either(*remedies: str | None) -> str:
    """Return one sentence that offers the remedies as alternatives. Any that is None is left out."""
    *first, last = filter(None, remedies)
    text = f"{', '.join(first)}, or {last}" if first else last
    return f"{text[0].upper()}{text[1:]}."


def hold_constant(spec: ModelSpec) -> str:
    """Return the advice on how this model keeps some columns out of the local fits."""
    if spec.takes_fixed_vars:
        return "hold them constant with fixed_vars"
    if spec.mixed_form:
        return f"hold them constant with fixed_vars in Model {spec.mixed_form!r}"
    return "leave them out of the formula"


def centre(record: Record) -> str | None:
    """Return the advice on how to centre a multiscale model's predictors, or None if that does not apply."""
    problem = record.problem
    if not record.spec.by_term or problem.options.centred:
        return None
    if not record.context.coding.intercept or 0 in problem.constant:
        return "centre the predictors"
    return f"set {'control_tds' if record.spec.ladder else 'control_mgwr'}['standardize'] to True"


def stabilise(record: Record) -> str:
    """Return a sentence with the ways in which this model can steady wild local coefficients."""
    spec = record.spec
    problem = record.problem
    if spec.regularised:
        return "Check the predictors of those rows."
    shrink = None
    if "shrink" in spec.takes and problem.target_rows is None:
        shrink = "raise control['shrink']" if problem.options.shrinks else "set control['shrink'] to 'auto'"
    automatic = "use auto_gtwr" if problem.lag is None else None
    return either(shrink, centre(record), None if shrink else spec.widen, automatic)
