"""Remedies for warnings to name. Each follows from the model's row, so the model accepts it."""

from mgwrsar_py.models.catalogue import ModelSpec


def either(*remedies: str | None) -> str:
    """A sentence that offers those that exist."""
    *first, last = filter(None, remedies)
    text = f"{', '.join(first)}, or {last}" if first else last
    return f"{text[0].upper()}{text[1:]}."


def widen(spec: ModelSpec) -> str:
    """How to get a wider kernel."""
    if spec.ladder:
        return "use multiscale_gwr with a lower limit in control_mgwr['bounds']"
    return "widen HF, or raise the lower limit in control_mgwr['bounds']" if spec.by_term else "widen H"


def hold_constant(spec: ModelSpec) -> str:
    """How to keep some columns out of the local fits."""
    if spec.takes_fixed_vars:
        return "hold them constant with fixed_vars"
    if spec.mixed_form:
        return f"hold them constant with fixed_vars in Model {spec.mixed_form!r}"
    return "leave them out of the formula"


def centre(spec: ModelSpec) -> str:
    """How to centre the predictors of a multiscale model."""
    return "centre the predictors" if spec.ladder else "centre the predictors with standardize=True"
