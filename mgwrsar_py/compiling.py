"""How the inner loops are compiled and cached."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


class _FirstUseNotice(event.Listener):
    """Says why the first call is slow. numba sends the event only when its cache misses."""

    said = False

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__
        if not self.said and str(module).startswith("mgwrsar_py"):
            self.said = True
            print("mgwrsar_py: compiling for this machine; later runs reuse it.", file=sys.stderr)

    def on_end(self, event: Any) -> None:
        """Nothing to add."""


event.register("numba:compile", _FirstUseNotice())

# Fused multiply-adds are the one liberty taken with IEEE arithmetic.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
_HELPER_OPTIONS: dict[str, Any] = _OPTIONS | {"_nrt": False}


def compiled(function: Function) -> Function:
    """Compile a loop that Python calls: GIL-free, and cached wherever a cache can be written."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the install nor the home folder is writable
        return cast(Function, numba.njit(**_OPTIONS)(function))


def helper(function: Function) -> Function:
    """Compile a piece of such a loop. It cannot allocate, so it pays for no reference counts."""
    return cast(Function, numba.njit(**_HELPER_OPTIONS)(function))


def reduction(function: Function) -> Function:
    """Compile a helper whose sum may be regrouped into vector lanes."""
    options: dict[str, Any] = _HELPER_OPTIONS | {"fastmath": {"contract", "reassoc"}}
    return cast(Function, numba.njit(**options)(function))
