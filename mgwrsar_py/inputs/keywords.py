"""A wrong keyword gets a hint: what it is called here, or where it goes."""

import functools
import inspect
from collections.abc import Callable, Collection
from typing import Any, ParamSpec, TypeVar

from mgwrsar_py.errors import UnknownKeywordError, did_you_mean, listing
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
}
_ADVICE = {
    "fixed": "A bandwidth is a distance unless control={'adaptive': True}; fixed_vars holds terms constant.",
    "spherical": "Use control={'distance': 'greatcircle'}.",
    "longlat": "Use control={'distance': 'greatcircle'}.",
    "offset": "Write it in the formula, as in 'cases ~ x + offset(log(population))'.",
    "constant": "The formula has an intercept, unless it says '- 1'.",
}


def _hint(keyword: str, taken: Collection[str]) -> str:
    candidates = (keyword, *_OURS.get(keyword, ()))
    if found := [name for name in candidates if name in taken]:
        return f" Did you mean {found[0]!r}?"
    if "control" in taken and (found := [name for name in candidates if name in HONOURED]):
        return f" It goes in the dict control, as in control={{{found[0]!r}: ...}}."
    if "control_mgwr" in taken and "H" in candidates:
        return " Each term has its own: use control_mgwr={'HF': ...}."
    if "formula" in taken and keyword in _ADVICE:
        return f" {_ADVICE[keyword]}"
    return did_you_mean(keyword, taken, 0.6)


def hinted(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """The function, but that it explains a keyword which it does not take."""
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
    """The class, with each of its own public methods `hinted`."""
    members: dict[str, Any] = dict(vars(kind))
    for name, member in members.items():
        if inspect.isfunction(member) and not name.startswith("_"):
            setattr(kind, name, hinted(member))
    return kind
