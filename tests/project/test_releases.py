"""Programs written for any earlier release keep working, and keep their numbers."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest
import releases
from helpers import assert_close

import mgwrsar_py as gw

VERSIONS = sorted(path.stem for path in releases.PINNED.glob("*.json"))
INTERFACES = {v: json.loads((releases.PINNED / f"{v}.json").read_text()) for v in VERSIONS}
NUMBERS = {v: dict(np.load(releases.PINNED / f"{v}.npz")) for v in VERSIONS}


MAY_IMPROVE = {"auto_gtwr"}  # what it chooses is not pinned; its names, shapes and saved files are


def accepts_every_old_call(old, new):
    """Old parameters keep their name, place and default; a new one is optional, and comes later."""
    old_positional, new_positional = ([p for p in side if "POSITIONAL" in p[1]] for side in (old, new))
    added = [p for p in new if p not in old]
    return (
        new_positional[: len(old_positional)] == old_positional
        and [p for p in new if p in old] == old
        and all(p[2] is not None or p[1].startswith("VAR") for p in added)
    )


@pytest.mark.parametrize(("version", "name"), [(v, name) for v in VERSIONS for name in INTERFACES[v]])
def test_a_released_name_keeps_its_parameters_and_members(version, name):
    old, new = INTERFACES[version][name], releases.interface(name)
    assert accepts_every_old_call(old.get("parameters", []), new.get("parameters", []))
    assert set(old.get("bases", [])) <= set(new.get("bases", []))
    for member, parameters in old.get("members", {}).items():
        assert member in new["members"]
        assert (parameters is None) == (new["members"][member] is None), member
        assert accepts_every_old_call(parameters or [], new["members"][member] or []), member
    if name.count(".") == 1 and name.startswith("mgwrsar_py"):
        assert name.partition(".")[2] in gw.__all__


@pytest.mark.parametrize(
    "changed",
    [
        lambda b, a=1, *, c=2: None,
        lambda a, b=2, *, c=2: None,
        lambda a, *, b=1, c=2: None,
        lambda a, z=0, b=1, *, c=2: None,
        lambda a, b=1: None,
        lambda a, b=1, *, c=2, d: None,
    ],
)
def test_each_kind_of_break_is_caught(changed):
    old = releases.parameters(lambda a, b=1, *, c=2: None)
    assert accepts_every_old_call(old, releases.parameters(lambda a, b=1, z=0, *, c=2, d=0: None))
    assert not accepts_every_old_call(old, releases.parameters(changed))


@pytest.mark.parametrize(
    ("version", "label"), [(v, label) for v in VERSIONS for label in {k.split("/")[0]: 0 for k in NUMBERS[v]}]
)
def test_a_released_call_keeps_its_numbers(version, label):
    found = releases.numbers(releases.calls()[label])
    for key, expected in NUMBERS[version].items():
        if not key.startswith(f"{label}/"):
            continue
        if label in MAY_IMPROVE:
            assert found[key.split("/")[1]].shape == expected.shape, key
        else:
            assert_close(found[key.split("/")[1]], expected, label=key)


def test_pins_and_saved_files_are_never_written_again():
    tests = releases.PINNED.parent
    listed = dict(line.split("  ")[::-1] for line in (tests / "SHA256SUMS").read_text().splitlines())
    files = [*tests.glob("released/*"), *filter(Path.is_file, tests.glob("saved/**/*"))]
    found = {
        path.relative_to(tests).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest() for path in files
    }
    assert found == listed
