from importlib.resources import files

import pytest

from sdr_link import LinkError, load_profile

TEXT = files("sdr_link.modem").joinpath("profiles/default.yaml").read_text()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_a_copy_in_any_encoding_is_the_same_profile(encoding, default, tmp_path):
    (tmp_path / "p.yaml").write_bytes(("# café\n" + TEXT).replace("\n", "\r\n").encode(encoding))
    assert load_profile(tmp_path / "p.yaml") == default


@pytest.mark.parametrize("rate", ["12500000", "12.5e6", "1.25e+7", "12.5M", "12.5 MHz", "'12_500 kHz'"])
def test_rates_as_people_type_them(rate, tmp_path):
    (tmp_path / "p.yaml").write_text(TEXT.replace("symbol_rate: 12.5e6", f"symbol_rate: {rate}"))
    assert load_profile(str(tmp_path / "p.yaml")).symbol_rate == 12.5e6


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("rolloff:", "roloff:", "pulse: unknown key 'roloff'. Did you mean 'rolloff'"),
        ("rolloff: 0.25", "rolloff: 2", "pulse.rolloff: .* less than or equal to 1"),
        ("rolloff: 0.25", "rolloff: .nan", "pulse.rolloff"),
        ("rolloff: 0.25", "rolloff: yes", "rolloff"),
        ("symbol_rate: 12.5e6", "", "symbol_rate is missing"),
        ("symbol_rate: 12.5e6", "symbol_rate: fast", "symbol_rate: 'fast' is not a frequency"),
        ("symbol_rate: 12.5e6", "symbol_rate: 1\nsymbol_rate: 2", "line 6: 'symbol_rate' is set twice"),
        ("version: 1", "version: 2\nnovelty: 1", "newer sdr-link"),
        ("qpsk", "qpks", "constellation: give one of"),
        ("qpsk", "[[1, 0], [-1, 0]]", "header names its constellation"),
        ("code_rate: 3/4", "", "code_rate is missing"),
        ("kind: packet", "kind: other", "frame"),
        ("800e-6", "8e-6", "max_duration_s"),
        ("800e-6", "800", "in seconds"),
        ("[35e6, -70]", "[1e6, -70]", "mask: corners"),
        ("  shape", "\tshape", "line 7"),
        ("name: default", "name: !!python/object/apply:os.getcwd []", "line 3"),
        ("name: default", "name: " + "[" * 5000, "nested"),
        ("name: default", "a: &a [1, 1]\nname: [*a, *a]", "alias"),
        (TEXT, "", "no settings"),
        (TEXT, "\x01\x02\x03", "not YAML"),
    ],
    ids=lambda value: value[:20],
)
def test_errors_name_the_file_and_the_key(old, new, words, tmp_path):
    assert old in TEXT
    (tmp_path / "p.yaml").write_text(TEXT.replace(old, new))
    with pytest.raises(LinkError, match=rf"p\.yaml.*{words}"):
        load_profile(tmp_path / "p.yaml")


def test_an_unknown_name_lists_the_known():
    with pytest.raises(LinkError, match="classic, default, fast"):
        load_profile("defualt")
