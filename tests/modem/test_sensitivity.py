"""The headline sensitivities, pinned so that a loss of half a decibel fails.

At its sensitivity a row loses about a tenth of its packets. Half a decibel lower it loses 30% to 65%, by the slope of
its curve. Each limit lies about three binomial standard deviations or more from both, so it would hold for other
seeds too, and the few packets that another CPU's rounding might turn cannot reach it.
"""

from dataclasses import replace

import pytest

from sdr_link.modem.advice import MEASURED_DB
from sdr_link.modem.profile import profile_names
from trials import PROFILE_ROWS, ROWS, make_trial

STEEP = (80, 19)  # packets, and the most that may be lost
SHALLOW = (160, 30)

PINNED = {
    "default": (ROWS["noise"], 5.78, (80, 24)),  # the steepest curve
    "default/startup": (ROWS["startup"], 5.79, STEEP),
    "default/all": (ROWS["all"], 5.81, STEEP),
    "classic": (replace(ROWS["classic"], trace=None), MEASURED_DB["classic"], STEEP),
    "classic/startup": (ROWS["classic"], 6.15, SHALLOW),
    "robust": (PROFILE_ROWS["robust"], MEASURED_DB["robust"], SHALLOW),
    **{name: (PROFILE_ROWS[name], MEASURED_DB[name], STEEP) for name in ("fast", "wide", "narrow", "fdm3")},
}


@pytest.mark.parametrize(("row", "esn0_db", "counts"), PINNED.values(), ids=PINNED)
def test_few_packets_are_lost_at_the_stated_sensitivity(row, esn0_db, counts, request):
    if row.trace:
        request.getfixturevalue("shared")
    packets, most_lost = counts
    lost = sum(not make_trial(row, esn0_db, seed).arrives() for seed in range(packets))
    assert lost <= most_lost


def test_every_built_in_profile_is_pinned():
    assert set(profile_names()) <= set(PINNED)
