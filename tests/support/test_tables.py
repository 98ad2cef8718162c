import pytest

from sdr_link import LinkError
from sdr_link.support.tables import read_table


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    return read_table(tmp_path / "t.csv", columns=("re", "im")).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "re,im\n0.5,-1\n2,0.003\n",
        "0.5,-1\r2,3e-3",
        "Bench run, 2 March\n\nRe;Im;\r\n0,5;-1;\r\n;;\r\n2;0,003;\r\n",
        '"re","im"\n"0.5","-1"\n"2","0.003"\n',
        "# made by a script\n  0.5   −1\n  2   3E-03\n",
        "re\tim\n0,5\t-1\n2\t0,003\n",
        "n,im,re,note\n1,-1,0.5,first\n2,0.003,2,\n",
        "re,im\n500 mV,1-\n2 V,3D-03\n",
        "0,5 V  1000- mV\n2 V  3 mV\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_layouts(text, encoding, tmp_path):
    assert read(tmp_path, text, encoding) == [[0.5, -1], [2, 0.003]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,2\n3,x\n5,6", "line 2"),
        ("re,im\n1,2,3\n4,5,6", "line 2"),
        ("1,2x\n3,4", "line 1"),
        ("re,im\nn/a,2\n3,4", "line 2"),
        ("re,im\nabout 1.5,2\n3,4", "line 2"),
        ("1,2\n#DIV/0!,4\n5,6", "line 2"),
        ("re,im\n#DIV/0!,4\n5,6", "line 2"),
        ("1,2\n(3.5),4\n5,6", "line 2"),
        ("691;1.643\n-2.606;5", "thousands"),
        ("691\t1,643\n-2,606\t5", "thousands"),
        ("(1),(2)\n3,4\n5,6", "line 1.*Brackets"),
        ("#REF!,#REF!\n3,4\n5,6", "line 1.*spreadsheet's error"),
        ("1;2\n3;01.05.2024\n5;6", "line 2.*date"),
        ("1;2\n3;1 234\n5;6", "line 2.*grouped"),
        ("1,2\n3,\n5,6", "line 2.*empty"),
        ("1,2\n3,-4-\n5,6", "line 2"),
        ("1 dB,2 dB\n3 dB,4 dB", "unit"),
        ("1,2\n3,4 mV\n5,6", "line 2.*differ in their units"),
        ("691;1.643-\n2.606-;5", "thousands"),
        ("1,2i\n3,4", "complex"),
        ("re,im", "no rows"),
    ],
)
def test_a_bad_row_is_named_and_never_skipped(text, words, tmp_path):
    with pytest.raises(LinkError, match=words):
        read(tmp_path, text)
