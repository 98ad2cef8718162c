import os
import subprocess
import sys

import pytest

MODULE = """
from sdr_link.support.jit import kernel

__name__ = "sdr_link.example"

@kernel
def double(x):
    return 2 * x

__name__ = "example"
"""


@pytest.mark.parametrize("home_is_writable", [True, False])
def test_kernels_are_cached_where_the_package_is_read_only(home_is_writable, tmp_path):
    # A file where a folder should be stops even root.
    (tmp_path / "example.py").write_text(
        MODULE + "import sys; sys.modules['sdr_link.example'] = sys.modules['example']"
    )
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
