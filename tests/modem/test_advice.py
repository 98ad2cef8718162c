import pytest

from sdr_link import load_profile
from sdr_link.modem.advice import SENSITIVITY_DB, fastest_profile, needed_esn0_db
from trials import PROFILE_ROWS, ROWS, make_trial


@pytest.mark.parametrize(
    ("tested", "esn0_db", "bandwidth_hz", "fastest"),
    [
        ("default", 2, 25e6, None),
        ("default", 8, 25e6, "robust"),
        ("default", 12, 25e6, "default"),
        ("default", 23, 25e6, "fast"),
        ("default", 24, 25e6, "wide"),
        ("default", 40, 20e6, "fast"),
        ("narrow", 40, 4e6, "narrow"),
        ("narrow", 18, 25e6, "robust"),
    ],
)
def test_the_fastest_with_margin_that_fits(tested, esn0_db, bandwidth_hz, fastest):
    profile = fastest_profile(load_profile(tested), esn0_db, bandwidth_hz=bandwidth_hz)
    assert (profile and profile.name) == fastest


def test_a_mode_needs_what_was_measured_or_else_lies_between_its_neighbours():
    assert needed_esn0_db(4, "3/4") == SENSITIVITY_DB["default"]
    assert SENSITIVITY_DB["default"] < needed_esn0_db(8, "3/4") < SENSITIVITY_DB["fast"]
    assert SENSITIVITY_DB["robust"] < needed_esn0_db(4, "1/2") < SENSITIVITY_DB["default"] < needed_esn0_db(4, None)


@pytest.mark.parametrize("name", SENSITIVITY_DB)
def test_the_sensitivities_are_still_true(name):
    row = PROFILE_ROWS.get(name, ROWS["noise"])
    below, above = (
        sum(make_trial(row, SENSITIVITY_DB[name] + db, n).arrives() for n in range(10)) for db in (-1.5, 0.6)
    )
    assert below <= 5
    assert above >= 9
