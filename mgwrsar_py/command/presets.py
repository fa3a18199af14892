"""The models of `--model`, and the call that each stands for."""

import argparse
import contextlib
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mgwrsar_py.api.auto_gtwr import auto_gtwr
from mgwrsar_py.api.mgwrsar import MGWRSAR
from mgwrsar_py.api.multiscale_gwr import multiscale_gwr
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.result import Result

_CONTROLS = ("family", "weights", "site", "errors", "distance", "adaptive")


@dataclass(frozen=True)
class Preset:
    """One choice of `--model`.

    Attributes:
        fit: Fits the model to a table, under the user's flags.
        idle: The flags that have no part in this model, and are refused.
        needs_time: Whether `--time` must be given.
        needs_places: Whether the rows must have coordinates or a geometry.
    """

    fit: Callable[[pd.DataFrame, argparse.Namespace], Result]
    idle: tuple[str, ...]
    needs_time: bool = False
    needs_places: bool = True


def _value_of(text: str) -> Any:
    """Return the number, switch, list or word that the text of a `--control` value spells."""
    if "," in text:
        return [_value_of(item) for item in text.split(",")]
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def _further_keys(pairs: list[str] | None) -> dict[str, Any]:
    """Return the KEY=VALUE pairs of `--control` as a dict."""
    if odd := [pair for pair in pairs or () if "=" not in pair]:
        raise MgwrsarError(f"--control takes KEY=VALUE, such as shrink=auto; received {odd[0]!r}.")
    return {key: _value_of(text) for key, _, text in (pair.partition("=") for pair in pairs or ())}


def _control(chosen: argparse.Namespace, kind: str | None = None) -> dict[str, Any]:
    """Return the `control` dict that the flags ask for. `kind` is the model's `Type` if there is a time."""
    control = {key: value for key in _CONTROLS if (value := getattr(chosen, key)) is not None}
    timing = {"Z": chosen.time, "Type": kind} if kind and chosen.time else {}
    return control | timing | _further_keys(chosen.control)


def _automatic(table: pd.DataFrame, chosen: argparse.Namespace) -> Result:
    """Fit `--model auto_gtwr`."""
    purpose: Any = chosen.purpose or "explain"
    call = (chosen.formula, table, chosen.coords, chosen.time)
    return auto_gtwr(*call, purpose=purpose, fixed_vars=chosen.fixed, control=_control(chosen))


def _global(table: pd.DataFrame, chosen: argparse.Namespace) -> Result:
    """Fit `--model OLS`."""
    control = _control(chosen, "GD") | {"SE": True}
    return MGWRSAR(chosen.formula, table, chosen.coords, control=control, Model="OLS")


def _one_scale(kind: str, table: pd.DataFrame, chosen: argparse.Namespace) -> Result:
    """Fit `--model GWR` or `--model GTWR`, as a mixed model if some terms are held constant."""
    name: Any = "MGWR" if chosen.fixed else "GWR_glm" if chosen.family else "GWR"
    call = (chosen.formula, table, chosen.coords, chosen.kernel or "gauss", chosen.bandwidth)
    return MGWRSAR(*call, _control(chosen, kind) | {"SE": True}, fixed_vars=chosen.fixed, Model=name)


def _multiscale(table: pd.DataFrame, chosen: argparse.Namespace) -> Result:
    """Fit `--model multiscale`, with standardised predictors."""
    call = (chosen.formula, table, chosen.coords, chosen.kernel or "bisq", _control(chosen, "GDT"))
    return multiscale_gwr(*call, fixed_vars=chosen.fixed, control_mgwr={"standardize": True})


PRESETS = {
    "auto_gtwr": Preset(_automatic, ("kernel", "bandwidth", "adaptive")),
    "OLS": Preset(
        _global, ("purpose", "kernel", "bandwidth", "adaptive", "fixed", "family"), needs_places=False
    ),
    "GWR": Preset(functools.partial(_one_scale, "GD"), ("purpose",)),
    "GTWR": Preset(functools.partial(_one_scale, "GDT"), ("purpose",), needs_time=True),
    "multiscale": Preset(_multiscale, ("purpose", "bandwidth")),
}
