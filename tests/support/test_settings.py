import pytest

from sdr_link import LinkError
from sdr_link.support.settings import Settings


class Example(Settings):
    gain_db: float = 0
    title: str = ""


def read(tmp_path, text):
    (tmp_path / "a.yaml").write_text(text)
    return Example.from_yaml(tmp_path / "a.yaml")


@pytest.mark.parametrize(("text", "gain_db"), [("030", 30), ("-010", -10), ("09", 9), ("0", 0), ("0x10", 16)])
def test_a_leading_zero_does_not_make_a_number_octal(text, gain_db, tmp_path):
    assert read(tmp_path, f"gain_db: {text}").gain_db == gain_db


@pytest.mark.parametrize("text", ["10:30", "1:30.5"])
def test_a_colon_does_not_make_a_number_of_minutes(text, tmp_path):
    assert read(tmp_path, f"title: {text}").title == text
    with pytest.raises(LinkError, match=f"gain_db.*{text}"):
        read(tmp_path, f"gain_db: {text}")


def test_a_key_with_no_value(tmp_path):
    with pytest.raises(LinkError, match="title has no value"):
        read(tmp_path, "title:")
