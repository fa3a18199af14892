"""The models of `--model`, and the call that each stands for."""

import argparse
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mgwrsar_py.api.auto_gtwr import auto_gtwr
from mgwrsar_py.api.mgwrsar import MGWRSAR
from mgwrsar_py.api.multiscale_gwr import multiscale_gwr
from mgwrsar_py.result import Result

_CONTROLS = ("family", "weights", "site", "errors", "distance", "adaptive")


@dataclass(frozen=True)
class Preset:
    """`idle` are the options that have no part in it."""

    fit: Callable[[pd.DataFrame, argparse.Namespace], Result]
    idle: tuple[str, ...]
    needs_time: bool = False
    needs_places: bool = True


def _control(chosen: argparse.Namespace, kind: str | None = None) -> dict[str, Any]:
    control = {key: value for key in _CONTROLS if (value := getattr(chosen, key)) is not None}
    return control | ({"Z": chosen.time, "Type": kind} if kind and chosen.time else {})


def _automatic(table: pd.DataFrame, chosen: argparse.Namespace) -> Result:
    purpose: Any = chosen.purpose or "explain"
    call = (chosen.formula, table, chosen.coords, chosen.time)
    return auto_gtwr(*call, purpose=purpose, fixed_vars=chosen.fixed, control=_control(chosen))


def _global(table: pd.DataFrame, chosen: argparse.Namespace) -> Result:
    control = _control(chosen, "GD") | {"SE": True}
    return MGWRSAR(chosen.formula, table, chosen.coords, control=control, Model="OLS")


def _one_scale(kind: str, table: pd.DataFrame, chosen: argparse.Namespace) -> Result:
    name: Any = "MGWR" if chosen.fixed else "GWR_glm" if chosen.family else "GWR"
    call = (chosen.formula, table, chosen.coords, chosen.kernel or "gauss", chosen.bandwidth)
    return MGWRSAR(*call, _control(chosen, kind) | {"SE": True}, fixed_vars=chosen.fixed, Model=name)


def _multiscale(table: pd.DataFrame, chosen: argparse.Namespace) -> Result:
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
