"""`from nightwave import ...`, and what importing the package costs."""

import subprocess
import sys

import pytest

import nightwave


def test_importing_the_package_loads_no_other():
    code = "import sys, nightwave; print({'numpy', 'pydantic', 'torch'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("name", nightwave.__all__)
def test_each_export_is_there(name):
    assert getattr(nightwave, name).__name__ == name


def test_another_name_is_an_ordinary_error():
    assert not hasattr(nightwave, "analyse")
