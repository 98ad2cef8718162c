"""A foreign frame's template, as people write it."""

import json

import numpy as np
import pytest

from sdr_link import LinkError, Profile, load_profile

KNOWN = [1 + 1j, -1 + 1j, -1 - 1j, 1 + 1j, 1 - 1j, 1 - 1j, -1 + 1j, 1 + 1j, -1 - 1j, 1 - 1j]
TEMPLATE = np.array([np.nan] * 2 + KNOWN + [np.nan] * 30 + [1 + 1j] + [np.nan] * 25)


@pytest.fixture
def load(tmp_path):
    def loaded(frame, table=None, constellation="qpsk"):
        if table is not None:
            (tmp_path / "t.csv").write_text(table, newline="")
        (tmp_path / "p.yaml").write_text(
            f"version: 1\nname: p\nsymbol_rate: 1M\npulse: {{rolloff: 0.3}}\nconstellation: {constellation}\n"
            f"frame: {{kind: foreign, {frame}}}\n"
        )
        profile = load_profile(tmp_path / "p.yaml")
        assert Profile.checked(json.loads(profile.model_dump_json(exclude_none=True)), "a recording") == profile
        return profile.framing.described.template * profile.framing.scale

    return loaded


def table(head, known, data, end="\n"):
    rows = ((data if np.isnan(s) else known).format(n=n, re=s.real, im=s.imag) for n, s in enumerate(TEMPLATE))
    return head + "".join(row + end for row in rows)


FORMS = {
    "nan": table("re,im\n", "{re},{im}", "nan,nan"),
    "nan, and blank lines": table("re,im\n\n", "{re},{im}", "nan,nan", "\r\r\n") + ",\n",
    "one nan": table("", "{re},{im}", "NaN"),
    "pandas": table("re,im\n", "{re},{im}", ",") + "\n",
    "pandas, with its index": table(",re,im\n", "{n},{re},{im}", "{n},,"),
    "a pandas series": table("symbol\n", "({re}{im:+}j)", '""'),
    "a pandas series, with its index": table(",symbol\n", "{n},({re}{im:+}j)", "{n},"),
    "R": table('"","Q","I"\n', '"{n}",{im},{re}', '"{n}",NA,NA'),
    "a spreadsheet": table("Their frame;\n;\nReal;Imag\n", "{re:.0f},0;{im:.0f},0", ";", "\r\n"),
    "empty lines": table("# known symbols\n", "{re} {im}", ""),
    "NumPy": table("", " ({re:.18e}{im:+.18e}j)", " (nan+0.000000000000000000e+00j)"),
    "MATLAB": table("", "{re:g}{im:+g}i", "NaN"),
    "MATLAB, both parts": table("", "{re:g}{im:+g}i", "NaN+NaNi"),
    "a row vector": table("", "{re:g}{im:+g}i", "NaN", ",").rstrip(","),
    "by hand": table("", "{re:g}, {im:g}", "?"),
}


@pytest.mark.parametrize("text", FORMS.values(), ids=FORMS)
def test_tables(text, load):
    np.testing.assert_allclose(load("template: t.csv", text), TEMPLATE, atol=1e-6)


def test_a_real_column_and_a_length(load):
    barker = [1, 1, 1, -1, -1, -1, 1, -1, -1, 1, -1]
    found = load("template: t.csv, length_symbols: 50", "".join(f"{s}\n" for s in barker) + "\n", "bpsk")
    np.testing.assert_allclose(found, barker + [np.nan] * 39)


@pytest.mark.parametrize(
    "written",
    ["0x0A3C", "0a3c", "'0A 3C'", "[0x0A, 0x3C]", "0000101000111100", "0b0000101000111100", "'0000 1010 0011 1100'"],
)
def test_a_preamble_in_bits_or_hex_keeps_its_leading_zeros(written, load):
    found = load(f"preamble: {written}, length_symbols: 20", constellation="[[-1, 0], [1, 0]]")
    np.testing.assert_allclose(found, [2 * int(bit) - 1 for bit in "0000101000111100"] + [np.nan] * 4)


def test_a_preamble_is_mapped_by_the_constellation_or_by_its_own(load):
    points = "[[1, 1], [-1, 1], [1, -1], [-1, -1]]"
    found = load("preamble: 0x1B2D, length_symbols: 9", constellation=points)
    expected = [1 + 1j, -1 + 1j, 1 - 1j, -1 - 1j, 1 + 1j, 1 - 1j, -1 - 1j, -1 + 1j, np.nan]
    np.testing.assert_allclose(found, expected, atol=1e-6)
    found = load("preamble: 1111100110101, preamble_constellation: bpsk, length_symbols: 13", constellation=points)
    np.testing.assert_allclose(found, [1 - 2 * int(bit) for bit in "1111100110101"], atol=1e-6)


@pytest.mark.parametrize(
    ("frame", "text", "words"),
    [
        ("preamble: 0x1ACF", None, "length_symbols is missing"),
        ("preamble: 0x1ACFFC1D, length_symbols: 8", None, "must count the 16"),
        ("preamble: 1111100110101, length_symbols: 99", None, "preamble_constellation"),
        ("preamble: sync, length_symbols: 99", None, "neither bits nor hex"),
        ("preamble: [1, -1, 1], length_symbols: 99", None, "list must hold bits"),
        ("preamble: 0x5555555555555555, length_symbols: 99", None, "plain tone"),
        ("length_symbols: 99", None, "either template"),
        ("template: t.csv", "1\n0\n0\n1\n" * 5 + "nan\n", "only 0 and 1"),
        ("template: t.csv", "1,1,2\n-1,1,2\n" * 10, "3 columns"),
        ("template: t.csv", "1,1\n-1,1\n" * 10 + "1,\n" + "nan,nan\n" * 30, "line 21"),
        ("template: t.csv", ",\n" * 30, "no rows"),
    ],
)
def test_refusals(frame, text, words, load):
    with pytest.raises(LinkError, match=words):
        load(frame, text)
