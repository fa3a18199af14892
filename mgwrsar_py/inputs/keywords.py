"""Explain a keyword that a function does not take: what it is called here, or in which dict it goes."""

import dis
import functools
import inspect
from collections.abc import Callable, Collection
from typing import Any, ParamSpec, TypeVar

from mgwrsar_py.errors import UnknownKeywordError, calling_frame, did_you_mean, listing
from mgwrsar_py.inputs import older_names
from mgwrsar_py.inputs.control import HONOURED

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
Class = TypeVar("Class", bound=type)

# The keywords of mgwr, GWmodel, statsmodels and pandas, each with ours in order of preference.
_OURS = {
    **dict.fromkeys(("bw", "bandwidth", "bws", "h"), ("H", "h_st")),
    **dict.fromkeys(("time", "t", "date", "obs_tv"), ("Z", "time")),
    **dict.fromkeys(("df", "exog", "X", "new_data"), ("newdata", "data")),
    **dict.fromkeys(("n_jobs", "threads"), ("ncore",)),
    **dict.fromkeys(("groups", "cluster"), ("site",)),
    **{"kernel": ("kernels",), "cov_type": ("errors",), "approach": ("criterion",), "Z": ("time",)},
    **{"alpha": ("level",), "level": ("alpha",), "coords": ("newdata_coords",)},
    "coord": ("newdata_coords",),
}
# Up to version 1.1, R's multiscale_gwr took these as arguments of its own.
_IN_CONTROL_MGWR = ("init", "maxiter", "nstable", "tolerance", "HF", "H0", "Ht")
_ADVICE = {
    "fixed": "A bandwidth is a distance unless control={'adaptive': True}; fixed_vars holds terms constant.",
    "spherical": "Use control={'distance': 'greatcircle'}.",
    "longlat": "Use control={'distance': 'greatcircle'}.",
    "offset": "Write it in the formula, as in 'cases ~ x + offset(log(population))'.",
    "constant": "The formula has an intercept, unless it says '- 1'.",
}


def _where_the_time_bandwidth_goes(taken: Collection[str]) -> str:
    """Return the hint for R's older `H2`, in a function that has the arguments `taken`."""
    if "control_mgwr" in taken:
        return " It is now called Ht, and goes in the dict control_mgwr."
    return " Give H as a pair, space then time." if "H" in taken else ""


def _hint(keyword: str, taken: Collection[str]) -> str:
    """Return a sentence of advice on a wrong keyword, or an empty string. `taken` are the right ones."""
    if keyword == "H2" and "Ht" not in taken:
        return _where_the_time_bandwidth_goes(taken)
    if keyword in older_names.ARGUMENTS and (not keyword.startswith("coord") or "coords" in taken):
        return f" {older_names.replacement(keyword)}"
    if "control_mgwr" in taken and keyword in _IN_CONTROL_MGWR:
        return f" It goes in the dict control_mgwr, as in control_mgwr={{{keyword!r}: ...}}."
    candidates = (keyword, *_OURS.get(keyword, ()))
    if found := [name for name in candidates if name in taken]:
        return f" Did you mean {found[0]!r}?"
    if "control" in taken and (found := [name for name in candidates if name in HONOURED]):
        return f" It goes in the dict control, as in control={{{found[0]!r}: ...}}."
    if "control_mgwr" in taken and "H" in candidates:
        return " Each term has its own: use control_mgwr={'HF': ...}."
    if "formula" in taken and keyword in _ADVICE:
        return f" {_ADVICE[keyword]}"
    return did_you_mean(keyword, taken)


def hinted(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Wrap the function so that a keyword which it does not take raises an error with a hint."""
    parameters = inspect.signature(function).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return function
    taken = [name for name in parameters if name != "self"]

    @functools.wraps(function)
    def checked(*positional: Arguments.args, **named: Arguments.kwargs) -> Returned:
        for keyword in named:
            if keyword not in parameters:
                raise UnknownKeywordError(
                    f"{function.__name__}() got an unexpected keyword argument {keyword!r}."
                    f"{_hint(keyword, taken)} It takes {listing(taken, 40) or 'none'}."
                )
        return function(*positional, **named)

    return checked


def with_hinted_methods(kind: Class) -> Class:
    """Wrap each of the class's own public methods in `hinted`, and return the class."""
    members: dict[str, Any] = dict(vars(kind))
    for name, member in members.items():
        if inspect.isfunction(member) and not name.startswith("_"):
            setattr(kind, name, hinted(member))
    return kind


def missing_function(package: str, name: str) -> Exception:
    """Return the error for a name that the package lacks, with its replacement if it is an older one of R's.

    `from package import name` discards the text of an AttributeError, so that statement gets an ImportError.
    """
    message = f"module {package!r} has no attribute {name!r}"
    if name not in older_names.FUNCTIONS:
        return AttributeError(message)
    caller = calling_frame()[0]
    is_import = dis.opname[caller.f_code.co_code[caller.f_lasti]].startswith("IMPORT")
    return (ImportError if is_import else AttributeError)(f"{message}. {older_names.replacement(name)}")
