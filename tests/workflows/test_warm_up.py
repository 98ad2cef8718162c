import subprocess
import sys
from pathlib import Path

PROGRAM = """
import gc
from dataclasses import replace
import numpy as np
from numba.core.dispatcher import Dispatcher
from sdr_link import Receiver, load_profile
from sdr_link.workflows.warm_up import load_kernels
from signals import changed_profile
from trials import AIR_ROWS, LDPC_ROWS, PROFILE_ROWS, ROWS, make_trial

def kernels():
    found = [each for each in gc.get_objects() if isinstance(each, Dispatcher)]
    return {(each.py_func.__qualname__, str(signature)) for each in found for signature in each.signatures}

load_kernels()
loaded = kernels()
rows = [row for row in (ROWS | PROFILE_ROWS | LDPC_ROWS).values() if row.trace is None]
trials = [make_trial(row, row.lowest_db + more_db, 1) for row in rows for more_db in (-2, -0.2, 20)]
trials += [make_trial(row, row.esn0_db - less_db, 1) for row in AIR_ROWS.values() for less_db in (0, 5)]
classic = replace(ROWS["spur"], profile="classic")
trials += [make_trial(classic, 6, 1), replace(make_trial(classic, 6, 1), received=np.ones(99_999, complex))]
known = [(re, 0.0) for re in np.sign(load_profile("default").framing.layout.template[:192].real)]
foreign = changed_profile(code_rate=None, frame={"kind": "foreign", "template": known + [None] * 500})
trials += [replace(trials[0], profile=foreign)]
for trial in trials:
    for reception in Receiver(trial.profile, sample_rate=trial.sample_rate).receptions([trial.received]):
        reception.inspect()
print(*sorted(kernels() - loaded), sep="\\n", end="")
"""


def test_no_signal_makes_the_receiver_load_another_kernel():
    """On a first run, loading is compiling, and a radio would overflow meanwhile."""
    tests = Path(__file__).parents[1]
    setup = f"import sys; sys.path += [{str(tests)!r}, {str(tests.parent / 'tools')!r}]"
    run = subprocess.run([sys.executable, "-c", setup + PROGRAM], capture_output=True, text=True, check=False)
    assert (run.returncode, run.stdout) == (0, ""), run.stderr
