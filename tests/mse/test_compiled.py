import os
import subprocess
import sys

import pytest

from tests.conftest import ROOT

USER = """
from mse.compiled import compiling_announced, kernel
{}

@kernel
def scaled(x):
    return {}

with compiling_announced(print):
    print(scaled(1.0))
"""
SOURCE = """
import numpy as np
from mse.compiled import kernel

FACTOR = {0}
TABLE = np.array([{0}])

@kernel
def times(x):
    return {0} * x
"""


def printed(folder):
    paths = {"PYTHONPATH": f"{folder}{os.pathsep}{ROOT}", "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", "import user"]
    return subprocess.check_output(command, env=os.environ | paths, text=True).splitlines()


@pytest.mark.parametrize(
    ("imports", "value"),
    [
        ("from source import FACTOR", "FACTOR * x"),
        ("from source import TABLE", "TABLE[0] * x"),
        ("import source", "source.times(x)"),
    ],
)
def test_an_edit_to_another_file_is_compiled_in_and_announced(tmp_path, imports, value):
    (tmp_path / "user.py").write_text(USER.format(imports, value))
    for factor in 2.0, 3.0:
        (tmp_path / "source.py").write_text(SOURCE.format(factor))
        said, result = printed(tmp_path)
        assert said.startswith("Compiling") and float(result) == factor
    assert printed(tmp_path) == ["3.0"]
