"""Programs written for any earlier release keep working, and keep their numbers."""

import json

import numpy as np
import pytest
import releases
from helpers import assert_close

import mgwrsar_py as gw

VERSIONS = sorted(path.stem for path in releases.PINNED.glob("*.json"))
INTERFACES = {v: json.loads((releases.PINNED / f"{v}.json").read_text()) for v in VERSIONS}
NUMBERS = {v: dict(np.load(releases.PINNED / f"{v}.npz")) for v in VERSIONS}


# What these choose is not pinned; their names, shapes and saved files are.
MAY_IMPROVE = {"auto_gtwr", "tds_mgwr", "tds_mgtwr", "atds_mgwr", "atds_gwr"}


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


def accepts_every_old_command(old, new):
    """Old arguments take what they took, with the same default; a new one is optional."""
    for name, was in old.items():
        now = new.get(name)
        if now is None or (now["values"], now["default"]) != (was["values"], was["default"]):
            return False
        if now["choices"] and not (was["choices"] and set(was["choices"]) <= set(now["choices"])):
            return False
    return all(old.get(name, {}).get("required") for name, now in new.items() if now["required"])


@pytest.mark.parametrize("path", sorted(releases.PINNED.glob("commands/*.json")), ids=lambda path: path.stem)
def test_a_released_command_keeps_its_flags(path):
    found = releases.command_line()
    for command, arguments in json.loads(path.read_text()).items():
        assert accepts_every_old_command(arguments, found[command]), command


@pytest.mark.parametrize("change", [{"values": 2}, {"default": "1"}, {"choices": ["a"]}, {"required": True}])
def test_each_kind_of_broken_flag_is_caught(change):
    flag = {"values": None, "default": "None", "choices": ["a", "b"], "required": False}
    assert accepts_every_old_command({"--x": flag}, {"--x": flag | {"choices": ["a", "b", "c"]}, "--y": flag})
    assert not accepts_every_old_command({"--x": flag}, {"--x": flag | change})
    assert not accepts_every_old_command({"--x": flag}, {"--y": flag})


@pytest.mark.parametrize(
    "path",
    [path for path in sorted(releases.SAVED.glob("release-*/*")) if path.suffix != ".npz"],
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_a_model_that_a_release_saved_keeps_its_numbers(path):
    pinned = np.load(path.parent / "numbers.npz")
    fields = [key.split("/")[1] for key in pinned if key.startswith(f"{path.stem}/")]
    found = releases.stored_numbers(path)
    assert "predicted" in fields
    for field in fields:
        assert_close(found[field], pinned[f"{path.stem}/{field}"], label=field)


def test_pins_and_saved_files_are_never_written_again():
    lines = (releases.TESTS / "SHA256SUMS").read_text().splitlines()
    assert releases.checksums() == dict(line.split("  ")[::-1] for line in lines)
