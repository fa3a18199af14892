"""What a release promises: its public interface, its commands, each model's numbers, and its saved files.

To pin a release, run `python tests/releases.py` with that release installed, and commit what it writes. It
adds the new files to `tests/SHA256SUMS`. A pin is never written again.
"""

import argparse
import contextlib
import functools
import hashlib
import importlib
import inspect
import json
import re
import runpy
import sys
import warnings
from pathlib import Path
from unittest import mock

import dask.dataframe as dd
import numpy as np
from entry_points import MODELS
from helpers import FORMULA, GDT, XY, four_neighbours, table

import mgwrsar_py as gw

TESTS = Path(__file__).parent
PINNED = TESTS / "released"
SAVED = TESTS / "saved"
FIELDS = ("Betav", "Betac", "sev", "se", "fit", "tS", "AICc", "SSR")
ADDED_CONTROLS = {
    "shrunk": {"shrink": 3},
    "weighted": {"weights": 1 + np.arange(120) % 3},
    "effects": {"effects": "both", "Z": "time"},
    "robust": {"robust": True},
    "clustered": {"errors": "cluster"},
    "GWR compat 1.4": {"compat": "mgwrsar-1.4"},
}
COMMANDS = ("mgwrsar_py", "r_compat", "r_compat port")
PARTITIONED = {
    "partitioned GTWR": {"H": [0.4, 400], "control": GDT | {"SE": True}},
    "partitioned mixed": {"H": 0.4, "control": {"shrink": 3}, "Model": "MGWR", "fixed_vars": "X2"},
}


def resolve(dotted):
    module, _, name = dotted.rpartition(".")
    return getattr(importlib.import_module(module), name)


def parameters(function):
    """Each parameter's name, kind and default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def own_members(kind):
    """The public members that our own classes define, with None for those that are not methods."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith(("mgwrsar_py", "r_compat"))]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    found = {name: getattr(kind, name, None) for name in sorted(names) if not name.startswith("_")}
    return {name: parameters(value) if inspect.isfunction(value) else None for name, value in found.items()}


def interface(dotted):
    value = resolve(dotted)
    if not inspect.isclass(value):
        return {"parameters": parameters(value)}
    bases = [base.__name__ for base in value.__mro__ if base.__module__ == "builtins"]
    found = {"members": own_members(value), "bases": bases}
    return found | ({"parameters": parameters(value)} if hasattr(value, "get_params") else {})


def _arguments(command, parser):
    """Each argument of a command and of its verbs, under its flag or its position."""
    found = {command: {}}
    positional = [action for action in parser._actions if not action.option_strings]
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for verb, own in action.choices.items():
                found |= _arguments(f"{command} {verb}", own)
        for name in action.option_strings or [f"position {positional.index(action)}"]:
            found[command][name] = {
                "values": action.nargs,
                "required": action.required,
                "default": repr(action.default),
                "choices": action.choices and list(action.choices),
            }
    return found


def command_line():
    """The arguments of every command. Each is stopped where it would parse them."""
    found = {}
    for command in COMMANDS:
        module, *verb = command.split()
        with (
            mock.patch.object(sys, "argv", [module, *verb]),
            mock.patch.object(
                argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit
            ) as parse,
            contextlib.suppress(SystemExit),
        ):
            runpy.run_module(module, run_name="__main__")
        found |= _arguments(command, parse.call_args.args[0])
    return found


def calls():
    data = table("panel")
    fit = functools.partial(gw.MGWRSAR, FORMULA, data, XY)
    errors, lag = {"SE": True}, {"SE": True, "W": four_neighbours(data)}
    fixed = {"HF": [30, 50, 70, np.inf]}
    found = {
        "OLS": lambda: fit(control=errors, Model="OLS"),
        "GWR": lambda: fit("bisq", 40, errors | {"adaptive": True}),
        "GTWR": lambda: fit(["gauss", "gauss_past_365"], [0.3, 90], errors | GDT | {"alpha": 0.9}),
        "GWR local linear": lambda: fit("gauss", 0.4, errors | {"degree": 1}),
        "GWR compat": lambda: fit("gauss", 0.3, errors | {"compat": "mgwrsar-1.3"}),
        "MGWR": lambda: fit("gauss", 0.3, errors, Model="MGWR", fixed_vars="X2"),
        "MGWR target points": lambda: fit(
            "gauss", 0.3, errors | {"TP": range(0, 120, 3)}, Model="MGWR", fixed_vars="X2"
        ),
        "GWR_glm": lambda: gw.MGWRSAR(
            "N ~ X1", data, XY, "gauss", 0.4, errors | {"family": "poisson"}, Model="GWR_glm"
        ),
        "multiscale_gwr": lambda: gw.multiscale_gwr(FORMULA, data, XY, control_mgwr=fixed),
        "noniterative": lambda: gw.multiscale_gwr(
            FORMULA, data, XY, control_mgwr=fixed | {"method": "noniterative", "H0": 90}
        ),
        "STWR": lambda: gw.STWR(
            FORMULA, data, XY, "bisq", 15, errors | {"Z": "time", "stages": 3, "alpha": 0.2, "theta": 0}
        ),
        "tds_mgtwr": lambda: gw.TDS_MGWR(FORMULA, data, XY, control=GDT, Model="tds_mgtwr"),
    }
    for name, control in ADDED_CONTROLS.items():
        found[name] = functools.partial(fit, "gauss", 0.4, errors | control)
    found["edk"] = lambda: fit("edk", 0.3, errors)
    found["joint distance"] = lambda: fit("gauss", 0.4, errors | GDT | {"tau": 1e-6})
    found["gtwr_HWB2010"] = lambda: gw.gtwr_HWB2010(FORMULA, data, XY, "time", 0.6, 1e-6)
    found["auto_gtwr"] = lambda: gw.auto_gtwr(FORMULA, data, XY, "time")
    found["mixed negbin"] = lambda: gw.MGWRSAR(
        "N ~ X1 + X2", data, XY, "gauss", 0.4, {"family": "negbin"}, Model="MGWR", fixed_vars="X2"
    )
    found["multiscale poisson"] = lambda: gw.multiscale_gwr(
        "N ~ X1", data, XY, control={"family": "poisson"}, control_mgwr={"HF": 60}
    )
    for name in ("GWR_glmboost", "GWR_gamboost_linearized"):
        found[name] = functools.partial(fit, "gauss", 0.3, Model=name)
    for name in ("SAR", "MGWRSAR_0_0_kv", "MGWRSAR_1_0_kv", "MGWRSAR_1_kc_0"):
        found[name] = functools.partial(fit, "gauss", 0.4, lag, Model=name)
    for name in ("MGWRSAR_0_kc_kv", "MGWRSAR_1_kc_kv"):
        found[name] = functools.partial(fit, "gauss", 0.4, lag, Model=name, fixed_vars="X2")
    for name in ("tds_mgwr", "atds_mgwr", "atds_gwr"):
        found[name] = functools.partial(gw.TDS_MGWR, FORMULA, data, XY, Model=name)
    return found


@contextlib.contextmanager
def _without_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gw.MgwrsarWarning)  # a later release may warn more
        yield


@_without_warnings()
def numbers(call):
    model = call()
    found = {name: getattr(model, name) for name in FIELDS if hasattr(model, name)}
    found["predicted"] = model.predict(table("new"))
    return {name: np.asarray(value, float) for name, value in found.items()}


@_without_warnings()
def stored_numbers(path):
    """The numbers of a saved model, and its predictions."""
    model, new = gw.load(path), table("new")
    found = {name: getattr(model, name) for name in FIELDS if hasattr(model, name)}
    found["predicted"] = model.predict(new) if path.is_dir() else model.predict(new, new[[*XY, "time"]])
    return {name: np.asarray(value, float) for name, value in found.items()}


def _write_numbers(path, by_label):
    arrays = {f"{label}/{field}": array for label, own in by_label.items() for field, array in own.items()}
    np.savez_compressed(path, **arrays)


def _write_json(path, content):
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(content, indent=1) + "\n")


@_without_warnings()
def _save_models(folder):
    folder.mkdir()
    for label, fit in MODELS.items():
        fit().save(folder / f"{label}.mgwr")
    for label, settings in PARTITIONED.items():
        gw.MGWRSAR(FORMULA, dd.from_pandas(table("panel"), 3), XY, **settings).save(folder / label)
    _write_numbers(folder / "numbers.npz", {path.stem: stored_numbers(path) for path in folder.iterdir()})


def checksums():
    """The SHA-256 of every pinned or saved file, by its path within the tests."""
    files = filter(Path.is_file, [*PINNED.rglob("*"), *SAVED.rglob("*")])
    return {
        path.relative_to(TESTS).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest() for path in files
    }


def pin(version):
    earlier = checksums()
    page = (Path(gw.__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    names = re.findall(r"^::: (\S+)", page, re.MULTILINE)
    _write_json(PINNED / f"{version}.json", {name: interface(name) for name in names})
    _write_json(PINNED / "commands" / f"{version}.json", command_line())
    _write_numbers(PINNED / f"{version}.npz", {label: numbers(call) for label, call in calls().items()})
    _save_models(SAVED / f"release-{version}")
    with open(TESTS / "SHA256SUMS", "a") as sums:
        sums.writelines(
            f"{sha}  {name}\n" for name, sha in sorted(checksums().items()) if name not in earlier
        )


if __name__ == "__main__":
    if (PINNED / f"{gw.__version__}.json").exists():
        sys.exit(f"Release {gw.__version__} is pinned already. Raise __version__ first.")
    pin(gw.__version__)
    print(f"Pinned {gw.__version__} from {Path(gw.__file__).parent}", file=sys.stderr)
