import pytest

from sdr_link import LinkError
from sdr_link.support.files import read_text, replacing


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_is_read_without_a_note(encoding, tmp_path, caplog):
    (tmp_path / "a.yaml").write_bytes("version: 1\r\ntitle: Стенд 台\r\n".encode(encoding))
    assert read_text(tmp_path / "a.yaml") == "version: 1\ntitle: Стенд 台\n"
    assert not caplog.messages


@pytest.mark.parametrize(("title", "encoding"), [("Стенд", "cp1251"), ("Łódź", "cp1250"), ("試験", "shift_jis")])
def test_a_code_page_gets_a_note_that_names_the_line(title, encoding, tmp_path, caplog):
    (tmp_path / "a.yaml").write_bytes(f"version: 1\r\ntitle: {title}\r\n".encode(encoding))
    assert read_text(tmp_path / "a.yaml").startswith("version: 1\ntitle: ")
    (note,) = caplog.messages
    assert all(words in note for words in ("a.yaml", "Windows-1252", "line 2", "save it as UTF-8"))


def test_the_note_shows_how_western_text_was_read(tmp_path, caplog):
    (tmp_path / "a.yaml").write_bytes("title: Été".encode("cp1252"))
    assert read_text(tmp_path / "a.yaml") == "title: Été"
    assert "'title: Été'" in caplog.text


def test_one_stray_byte_does_not_garble_the_rest(tmp_path, caplog):
    (tmp_path / "a.yaml").write_bytes("title: Стенд\n".encode() + b"# 20 \xb0C")
    assert read_text(tmp_path / "a.yaml") == "title: Стенд\n# 20 °C"
    assert "line 2" in caplog.text


def test_the_systems_refusals_name_a_remedy(tmp_path):
    with pytest.raises(LinkError, match=r"does not exist. Check"):
        read_text(tmp_path / "absent")
    with pytest.raises(LinkError, match=r"is a folder. Name a file"):
        read_text(tmp_path)
    with pytest.raises(LinkError, match=r"Cannot write .* it is a folder. Choose"), replacing(tmp_path):
        pytest.fail("it got as far as writing")
