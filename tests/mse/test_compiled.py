import os
import subprocess
import sys

import pytest
from filelock import FileLock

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


def printed(folder, first=""):
    paths = {"PYTHONPATH": f"{folder}{os.pathsep}{ROOT}", "PYTHONDONTWRITEBYTECODE": "1"}
    paths["NUMBA_CACHE_DIR"] = ""
    command = [sys.executable, "-c", f"{first}import user"]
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


def test_saved_kernels_run_without_the_compiler(tmp_path):
    (tmp_path / "source.py").write_text(SOURCE.format(2.0))
    imports = "import numpy as np; from source import times"
    (tmp_path / "user.py").write_text(USER.format(imports, "np.full(3, times(x)).sum()"))
    assert printed(tmp_path)[-1] == "6.0"
    ask = "import sys, user; print('numba.cpython.printimpl' in sys.modules); "
    assert printed(tmp_path, ask) == ["6.0", "False"]


def test_a_kernel_holds_no_copy_of_another_that_it_could_lend(tmp_path):
    """Or else the run that compiles would differ from later ones in its last digits."""
    imports = "import numpy as np; from mse.fitting.elementary import log_gammas"
    value = "log_gammas(np.full(9, x))[0][0] + log_gammas(np.full(5, x))[1][0]"
    (tmp_path / "user.py").write_text(USER.format(imports, value))
    ask = (
        "import user; (own,) = user.scaled.overloads.values(); "
        "parts = own.library.get_defined_functions(); "
        "print([part.name for part in parts if 'log_gammas' in part.name]); "
    )
    assert printed(tmp_path, ask)[-1] == "[]"


def test_each_kind_of_processor_has_its_own_files(tmp_path):
    (tmp_path / "user.py").write_text(USER.format("", "2 * x"))
    assert printed(tmp_path)[-1] == "2.0"
    other = "from llvmlite import binding; binding.get_host_cpu_name = lambda: 'generic'; "
    assert printed(tmp_path, other)[0].startswith("Compiling")
    assert len(list(tmp_path.rglob("*.nbi"))) == 2
    assert printed(tmp_path) == ["2.0"]


def test_nothing_is_saved_while_another_process_holds_the_cache(tmp_path):
    (tmp_path / "user.py").write_text(USER.format("", "2 * x"))
    with FileLock(tmp_path / "__pycache__" / "kernels.lock"):
        assert printed(tmp_path, "import mse.compiled as c; c._LONGEST_WAIT = 0; ")[-1] == "2.0"
    assert not list(tmp_path.rglob("*.nb?"))


def test_a_run_that_compiles_gives_the_digits_of_one_that_loads(tmp_path):
    """The two meet their kernels in another order."""
    script = (
        "from tests.experiments import ASSESSED, replicate; "
        "print(replicate(ASSESSED)['ssb_estimate'].tolist())"
    )
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script], cwd=ROOT, env=os.environ | {"NUMBA_CACHE_DIR": tmp_path}
        )
        for _ in range(2)
    )
    assert first == second and b"nan" not in first
