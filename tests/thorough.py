"""Cases that vary one which always runs, and each take seconds. `tools/test -m thorough` runs them."""

import pytest


def thorough(*cases):
    return [pytest.param(*case if type(case) is tuple else [case], marks=pytest.mark.thorough) for case in cases]
