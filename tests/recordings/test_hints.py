"""A file that does not tell its type gets the right hint, or none."""

import re

import numpy as np
import pytest

from recordings.containers import stored
from sdr_link import LinkError
from sdr_link.recordings import open_recording

TYPES = {
    "cf32": "<f4",
    "cf64": "<f8",
    "cf32_be": ">f4",
    "cs16": "<i2",
    "cs16_be": ">i2",
    "cs8": "i1",
    "cu8": "u1",
    "cs32": "<i4",
}
RNG = np.random.default_rng(1)
NOISE = RNG.normal(0, 0.1, (2048, 2))
SLOW = np.column_stack([np.convolve(part, np.hanning(40) / 4, "same") for part in NOISE.T])
SQUARE = np.repeat(RNG.choice([-0.9, 0.9], (256, 2)), 8, axis=0)


@pytest.fixture
def refusal(tmp_path):
    def message(content):
        (tmp_path / "a.bin").write_bytes(content)
        with pytest.raises(LinkError) as refused:
            open_recording(tmp_path / "a.bin")
        return str(refused.value)

    return message


@pytest.fixture
def hint(refusal):
    return lambda content: next(iter(re.findall(r"add --format (\w+)", refusal(content))), None)


@pytest.mark.parametrize("name", TYPES)
def test_a_signal_gets_its_type(name, hint):
    for values in (NOISE, SLOW):
        assert hint(stored(values, TYPES[name]).tobytes()) == name
    counts = np.rint(NOISE * 2048 if "8" not in name else NOISE * 20 + 128 * (name == "cu8"))
    assert hint(counts.astype(TYPES[name]).tobytes()) == name


@pytest.mark.parametrize("name", TYPES)
def test_an_odd_signal_gets_no_wrong_type(name, hint):
    for values in (SQUARE, SLOW * [1, 0], SLOW / 16 * [1, 0], NOISE / 4 + 0.4, NOISE[:20]):
        assert hint(stored(values, TYPES[name]).tobytes()) in (name, None)


def test_what_is_no_signal_gets_no_hint(hint):
    table = np.arange(4000).astype("<u4") * (RNG.random(4000) < 0.1)
    for content in (RNG.bytes(20_000), bytes(20_000), table.tobytes(), b"\1" + stored(NOISE, "<i2").tobytes()):
        assert hint(content) is None


def test_an_unknown_header_is_shown(refusal):
    message = refusal(b"ACME IQ v2".ljust(64, b"\0") + stored(NOISE, "<i2").tobytes())
    assert "'ACME IQ v2'" in message
    assert "add --format" not in message


def test_prose_is_not_taken_for_bytes(refusal):
    assert "no rows of numbers" in refusal(b"The capture is on the other disk.\n" * 200)


def test_counts_in_the_other_byte_order_are_noticed(tmp_path, caplog):
    np.rint(NOISE * 4096).astype(">f4").tofile(tmp_path / "a.cf32")
    open_recording(tmp_path / "a.cf32")
    assert "add --format cf32_be" in caplog.text


@pytest.mark.parametrize(("name", "centre"), [("pluto_10M", None), ("a_433.92M", 433.92e6), ("a_27M_250k", 27e6)])
def test_a_bare_m_that_may_be_the_rate_is_no_centre(name, centre, tmp_path):
    NOISE.tofile(tmp_path / f"{name}.cf64")
    assert open_recording(tmp_path / f"{name}.cf64").metadata.frequency_hz == centre
