"""A program written against an earlier release still finds every name, flag and route."""

import importlib.util
import json
import re
import tomllib
from pathlib import Path

import pytest

from tests.releases import surface

RELEASES = sorted(Path(__file__).parent.glob("*.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def test_python_names_and_their_arguments_are_still_there(released):
    current = {}
    for name in {f"{n.split(':')[0]}:{n.split(':')[1].split('.')[0]}" for n in released["python"]}:
        current |= surface.describe_name(name)
    assert list(surface.breaks(released["python"], current)) == []


def test_commands_and_their_flags_are_still_there(released):
    assert list(surface.breaks(released["commands"], surface.commands())) == []


def test_routes_keep_their_ids_and_accept_what_they_did(released):
    assert list(surface.breaks(released["routes"], surface.routes())) == []


def test_stored_values_keep_their_spelling(released):
    assert list(surface.breaks(released["stored"], surface.stored_values())) == []


def test_no_enum_of_the_api_gains_or_loses_a_value():
    current = surface.enums()
    # The first release's were not recorded, and the second holds them all.
    for path in RELEASES:
        recorded = json.loads(path.read_text()).get("enums", {})
        assert {name: current.get(name) for name in recorded} == recorded


def test_this_version_is_no_released_one_and_has_its_own_changelog_section():
    root = Path(__file__).parents[2]
    version = tomllib.loads((root / "pyproject.toml").read_text())["project"]["version"]
    sections = re.findall(r"(?m)^## (\S+)", (root / "CHANGELOG.md").read_text())
    assert sections[0] == version
    assert version not in sections[1:]
    assert len(sections) > len(RELEASES)
    assert f"newTag: {version}" in (root / "k8s/kustomization.yaml").read_text()


@pytest.mark.parametrize("program", surface.PROGRAMS)
def test_the_manuals_programs_are_still_there(program):
    assert importlib.util.find_spec(program)


@pytest.mark.parametrize(
    ("now", "complaint"),
    [
        ({}, "is gone"),
        ({"f": ["b=", "a", "*c="]}, "in order"),
        ({"f": ["a", "*b=", "*c="]}, "in order"),
        ({"f": ["a", "b="]}, "lost c"),
        ({"f": ["a", "b", "*c="]}, "now requires b"),
        ({"f": ["a", "b=", "*c=", "*d"]}, "now requires d"),
    ],
)
def test_each_kind_of_break_is_noticed(now, complaint):
    (found,) = surface.breaks({"f": ["a", "b=", "*c="]}, now)
    assert complaint in found


def test_additions_are_no_break():
    assert not list(surface.breaks({"f": ["a", "*c="]}, {"f": ["a=", "c=", "*d="], "g": ["x"]}))
