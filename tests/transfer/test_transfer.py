import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from sdr_link import LinkError, Packet
from sdr_link.modem.rx.packet import Reception
from sdr_link.transfer.destinations import Folder
from sdr_link.transfer.inbox import Inbox
from sdr_link.transfer.items import safe_name
from sdr_link.transfer.messages import Message, pack, unpack_message
from sdr_link.transfer.outbox import payloads_for
from sdr_link.transfer.pictures import Picture


def payload_for(path, profile):
    (payload,) = payloads_for(path, profile)
    return payload


@pytest.fixture
def pixels(rng):
    return rng.random((140, 98)) < 0.5


@pytest.fixture
def deliver(tmp_path, default):
    def deliver(payload, crc_ok=True):
        reception = Reception(Packet(payload, crc_ok, 7, 0, 0, 0, 0), False, 0, None)
        (path,) = Inbox(Folder(tmp_path / "in")).deliver(reception, default).saved
        return path

    return deliver


@pytest.mark.parametrize(
    ("mode", "suffix"), [("1", ".bmp"), ("L", ".png"), ("RGBA", ".png"), ("P", ".gif"), ("1", ".tif")]
)
def test_a_two_level_image_goes_as_its_pixels(mode, suffix, pixels, default, deliver, tmp_path):
    path = tmp_path / f"a rather long name for a picture{suffix}"
    Image.fromarray(pixels).convert(mode).save(path)
    payload = payload_for(path, default)
    assert np.packbits(pixels).tobytes() in payload
    saved = deliver(payload)
    assert saved.name == "a rather long nam.png"
    assert np.array_equal(Image.open(saved), pixels)


@pytest.mark.parametrize("colours", [[(200, 0, 0), (0, 0, 200)], [(9, 9, 9), (9, 9, 9)], [(0, 0, 0), (0, 0, 0)]])
def test_colours_are_kept(colours, pixels, default, deliver, tmp_path):
    rgb = np.array(colours, np.uint8)[pixels[:33, :7].astype(int)]
    Image.fromarray(rgb).save(tmp_path / "c.bmp")
    assert np.array_equal(Image.open(deliver(payload_for(tmp_path / "c.bmp", default))).convert("RGB"), rgb)


def test_other_images_and_files_go_byte_for_byte(default, deliver, tmp_path, rng):
    Image.fromarray(rng.integers(0, 255, (9, 9), np.uint8)).save(tmp_path / "grey.png")
    Image.new("1", (900, 900)).save(tmp_path / "large but plain.png")
    (tmp_path / "broken.png").write_bytes((tmp_path / "grey.png").read_bytes()[:60])
    (tmp_path / "données.tar.gz").write_bytes(rng.bytes(1700))
    (tmp_path / "empty").touch()
    for path in list(tmp_path.iterdir()):
        saved = deliver(payload_for(path, default))
        assert (saved.name, saved.read_bytes()) == (path.name, path.read_bytes())


def test_a_damaged_byte_anywhere_spoils_at_most_its_own_pixels(pixels):
    payload = pack(Message("name", Picture(pixels)), 1752)
    for place in [*range(30), *range(len(payload) - 30, len(payload))]:
        damaged = bytearray(payload)
        damaged[place] ^= 0xFF
        assert np.count_nonzero(unpack_message(bytes(damaged)).content.pixels != pixels) <= 8


def test_format_version_1():
    assert pack(Message("a.txt", b"hi"), 99).hex() == "a74c100500000002e6d9612e7478746869"
    picture = unpack_message(bytes.fromhex("a74c110100030002732f708ca74c110100030002732f"))
    assert (picture.name, picture.content.pixels.tolist()) == ("p", [[True, False, False], [False, True, True]])


@given(st.binary(max_size=60), st.integers(0, 60))
def test_bytes_that_are_not_a_whole_message_are_not_taken_for_one(junk, cut):
    whole = pack(Message("name", bytes(50)), 99)
    assert unpack_message(junk) is None
    assert unpack_message(whole[:cut]) is None
    assert unpack_message(whole + junk + b"x") is None


def test_damaged_and_unknown_payloads_are_kept(pixels, deliver):
    assert deliver(pack(Message("p", Picture(pixels)), 1752), crc_ok=False).name == "p.damaged.png"
    assert deliver(pack(Message("a.txt", b"hi"), 99), crc_ok=False).name == "a.damaged.txt"
    raw = deliver(b"hello")
    assert (raw.name, raw.read_bytes()) == ("packet-7.bin", b"hello")


@pytest.mark.parametrize(
    "name",
    [
        "../../x",
        "/etc/x",
        "..\\x",
        "..",
        "",
        ".bashrc",
        "-rf",
        "a\x00b",
        "\x1b[2J",
        "CON.txt",
        "é" * 200,
        "a." + "b" * 250,
    ],
)
def test_a_hostile_name_stays_in_the_folder(name, deliver, tmp_path):
    saved = deliver(pack(Message(name, b"x"), 999), crc_ok=False)
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [saved]
    assert saved.parent == tmp_path / "in"
    assert saved.name.isprintable()
    assert saved.name[0] not in ".-"


@given(st.text())
def test_safe_names_are_stable_single_parts(name):
    assert safe_name(safe_name(name)) == safe_name(name)
    assert not set(safe_name(name)) & set("/\\\0\n\x1b\u202e")


def test_nothing_is_overwritten_and_a_repeat_is_saved_once(deliver, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/a").symlink_to(tmp_path / "outside")
    first, second, repeat = (deliver(pack(Message("a", content), 99)) for content in (b"1", b"2", b"1"))
    assert (first.read_bytes(), second.read_bytes(), repeat) == (b"1", b"2", first)
    assert not (tmp_path / "outside").exists()


def test_classic_takes_only_its_own_size(classic, pixels, tmp_path):
    Image.fromarray(pixels).save(tmp_path / "right.png")
    Image.fromarray(pixels.T).save(tmp_path / "turned.png")
    assert payload_for(tmp_path / "right.png", classic) == np.packbits(pixels.ravel("F")).tobytes()
    with pytest.raises(LinkError, match="is 140 wide and 98 high"):
        payload_for(tmp_path / "turned.png", classic)
