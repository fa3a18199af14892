"""The sizes that a fit would take, checked before any of it is built."""

from typing import Any

from mgwrsar_py.arrays import require_room
from mgwrsar_py.core.problem import Options
from mgwrsar_py.engine.basis import require_local_room
from mgwrsar_py.fitting.catalogue import ModelSpec, spec_of
from mgwrsar_py.formula.design import Coding
from mgwrsar_py.inputs.named_columns import columns_named
from mgwrsar_py.inputs.scalars import as_list
from mgwrsar_py.weights.kernel import Kernel


def _held(spec: ModelSpec, fixed_vars: Any, coding: Coding) -> int:
    names = as_list(fixed_vars) if spec.constant == "named" and fixed_vars is not None else []
    return len({k for name in names if name != "lambda" for k in columns_named(name, coding, "fixed_vars")})


def check_sizes(options: Options, kernel: Kernel, fixed_vars: Any, coding: Coding, size: int) -> None:
    """Refuse a hat matrix, or local fits, past the size limit."""
    spec = spec_of(options)
    width = len(coding.names)
    if options.hat_matrix:
        require_room(f"get_s, the hat matrix of {size:,} rows,", size**2, "Leave it out.")
    if not (spec.joint or spec.constant == "named" or spec.ladder == "descent"):
        return
    held = _held(spec, fixed_vars, coding)
    slopes = 1 + options.degree * len(kernel.coordinates)
    local = (width - held + (spec.lag == "varying")) * slopes
    require_local_room(size, local)
    require_room(
        f"The local fits of {held} constant columns at {size:,} rows",
        size * local * held,
        "Use fewer columns.",
    )
