import os
import subprocess
import sys

import pytest

MODULE = """
import logging, sys
from sdr_link.support.jit import kernel

logging.basicConfig(level=logging.INFO)
sys.modules["sdr_link.example"] = sys.modules[__name__]
__name__ = "sdr_link.example"

@kernel
def double(x):
    return 2 * x
"""


@pytest.mark.parametrize("home_is_writable", [True, False])
def test_kernels_are_cached_where_the_package_is_read_only(home_is_writable, tmp_path):
    # A file where a folder should be stops even root.
    (tmp_path / "example.py").write_text(MODULE)
    (tmp_path / "__pycache__").touch()
    home = tmp_path / "home"
    home.mkdir() if home_is_writable else home.touch()
    environment = os.environ | {"HOME": str(home), "XDG_CACHE_HOME": str(home), "TMPDIR": str(tmp_path)}
    environment.pop("NUMBA_CACHE_DIR", None)

    command = [sys.executable, "-c", "import example; print(example.double(21))"]
    first, second = (
        subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True) for _ in "12"
    )
    assert first.stdout == second.stdout == "42\n"
    assert "Compiling" in first.stderr
    assert second.stderr == ""


def test_a_change_to_a_borrowed_kernel_is_noticed(tmp_path):
    header = "from sdr_link.support.jit import kernel\n"
    (tmp_path / "outer.py").write_text(header + "from inner import factor\n@kernel\ndef scale(x): return factor() * x")
    for factor in (2, 30):
        (tmp_path / "inner.py").write_text(header + f"@kernel\ndef factor(): return {factor}")
        command = [sys.executable, "-c", "import outer; print(outer.scale(1))"]
        assert subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout == f"{factor}\n"
