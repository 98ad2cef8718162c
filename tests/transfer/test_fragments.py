import binascii
import hashlib
import io
import os
import re
import subprocess
import sys
import tracemalloc
import zlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from sdr_link import LinkError, Packet, load_profile
from sdr_link.modem.rx.packet import Reception
from sdr_link.transfer.destinations import Folder
from sdr_link.transfer.fragments import Fragment, Fragments
from sdr_link.transfer.inbox import Inbox
from sdr_link.transfer.messages import Description, Kind, Message, pack, unpack_message
from sdr_link.transfer.outbox import payloads_for
from sdr_link.transfer.pictures import Picture


def receive(folder, payloads, crc_ok=True):
    """One run of a receiver. Returns the files it saved and what it says is missing."""
    inbox, profile = Inbox(Folder(folder)), load_profile("default")
    receptions = (Reception(Packet(payload, crc_ok, 0, 0, 0, 0, 0), False, 0, None) for payload in payloads)
    return [path for reception in receptions for path in inbox.deliver(reception, profile).saved], inbox.close()


@pytest.fixture
def send(tmp_path, default):
    def send(content, name="data.bin", profile=default, **options):
        path = tmp_path / name
        path.write_bytes(content) if isinstance(content, bytes) else content.save(path)
        payloads = list(payloads_for(path, profile, **options))
        assert max(map(len, payloads)) <= profile.max_payload_bytes
        return payloads

    return send


@pytest.mark.parametrize("size", [1734, 1735, 3402, 3403, 200_000])
def test_any_sufficient_set_in_any_order_with_repeats(size, send, rng, tmp_path):
    content = rng.bytes(size)
    needed, payloads = len(send(content)), send(content, repair=0.35)
    assert len(payloads) == np.ceil(1.35 * needed)
    kept = [payloads[n] for n in rng.permutation(len(payloads))[:needed]]
    (saved,), missing = receive(tmp_path / "in", kept[:-1] * 2 + kept)
    assert (saved.name, saved.read_bytes(), missing) == ("data.bin", content, [])
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("is_lost", [lambda n: 100 <= n < 700, lambda n: n % 4 == 0], ids=["outage", "periodic"])
def test_losses_are_spread_over_the_blocks(is_lost, send, rng, tmp_path):
    content = rng.bytes(3_000_000)
    payloads = send(content, repair=0.35)
    assert Fragment.unpack(payloads[0]).transfer.blocks == 4
    (saved,), _ = receive(tmp_path / "in", [payload for n, payload in enumerate(payloads) if not is_lost(n)])
    assert saved.read_bytes() == content


def test_a_later_run_completes_it_even_after_a_crash_and_with_other_repair(send, rng, tmp_path):
    content = rng.bytes(17_000)
    saved, (missing,) = receive(tmp_path / "in", send(content)[:7])
    assert saved == []
    assert "data.bin is incomplete: 7 of 10 bursts, so it needs 3 more" in missing
    (journal,) = (tmp_path / "in").glob("*.incomplete")
    journal.write_bytes(journal.read_bytes()[:-5])
    (saved,), missing = receive(tmp_path / "in", send(content, repair=0.4)[-4:])
    assert (saved.read_bytes(), missing) == (content, [])


def test_interleaved_transfers_of_one_name_are_kept_apart(send, rng, tmp_path):
    contents = [rng.bytes(3000) for _ in range(70)]
    sendings = [send(content) for content in contents]
    saved, missing = receive(tmp_path / "in", [payload for turn in zip(*sendings, strict=True) for payload in turn])
    assert ([path.read_bytes() for path in saved], missing) == (contents, [])


def test_compression_where_it_helps(send, tmp_path):
    content = b"the same line again\n" * 10_000
    (saved,), _ = receive(tmp_path / "in", payloads := send(content))
    assert (len(payloads), saved.read_bytes()) == (1, content)


def test_a_file_cannot_expand_past_what_it_declares(tmp_path):
    (honest,) = (Fragment.unpack(payload) for payload in Fragments(pack(Message("a", bytes(9000)), 0), 1752, 0))
    bomb = zlib.compress(bytes(5_000_000)).ljust(6000)
    transfer = replace(honest.transfer, size_bytes=len(bomb), shard_bytes=len(bomb))
    assert sum(map(len, transfer.expand(bomb))) == 9011
    saved, (complaint,) = receive(tmp_path, [Fragment(transfer, 0, bomb).pack()])
    assert saved == []
    assert "fails its hash" in complaint
    huge = replace(transfer, description=Description(Kind.FILE, 1, 4_000_000_000))
    assert Fragment.unpack(Fragment(huge, 0, bomb).pack()) is None


def test_a_wrong_shard_is_caught_by_the_hash_and_a_new_sending_succeeds(send, rng, tmp_path):
    content = rng.bytes(3000)
    first, second = send(content)
    saved, (complaint,) = receive(tmp_path / "in", [first[:-1] + bytes([first[-1] ^ 1]), second])
    assert saved == []
    assert "fails its hash" in complaint
    assert receive(tmp_path / "in", [first, second])[0][0].read_bytes() == content


@given(st.booleans(), st.integers(0, 90), st.sampled_from([0, 1, 9, 65535, 65536]), st.binary(max_size=50))
def test_any_header_is_survived(tmp_path_factory, compressed, size, number, shard):
    honest = Fragments(pack(Message("a", bytes(range(60))), 0), 80, 0).transfer
    for description in (Description(Kind.FILE, 1, 60), Description(Kind.PICTURE_WITH_PALETTE, 0, 5 << 16 | 8)):
        for size_bytes in (size, description.message_bytes):
            forged = replace(honest, compressed=compressed, size_bytes=size_bytes, description=description)
            saved, missing = receive(tmp_path_factory.mktemp("in"), [Fragment(forged, number, shard).pack()])
            assert [path.suffix for path in saved] == ([] if missing else [".bin"])


def test_fragment_and_journal_format_version_1(tmp_path):
    def checked(data):
        return data + binascii.crc_hqx(data, 0xFFFF).to_bytes(2)

    description = checked(b"\xa7L\x10\x01" + (5).to_bytes(4))
    message = description + b"ahello"
    alike = b"\xa7L\x13\x00" + (16).to_bytes(4) + hashlib.sha256(message).digest()[:16] + description
    first, second = (checked(alike + n.to_bytes(4)) + message[8 * n : 8 * n + 8] for n in (0, 1))
    assert list(Fragments(message, 40 + 8, 0)) == [first, second]
    identity = hashlib.sha256(checked(alike + (8).to_bytes(4))).hexdigest()[:12]
    (tmp_path / f"transfer-{identity}.incomplete").write_bytes(b"sdr-link fragments 1\n\x01" + first)
    assert receive(tmp_path, [second])[0][0].read_bytes() == b"hello"


def test_a_partial_picture_is_shown_with_its_damaged_parts(send, rng, tmp_path):
    pixels = rng.random((257, 180)) < 0.5
    _, damaged, *rest = send(Image.fromarray(pixels), "big.png")
    receive(tmp_path / "in", [damaged[:-1] + b"\0"], crc_ok=False)
    _, (missing,) = receive(tmp_path / "in", rest)
    shown = np.array(Image.open(missing.split("so far is ")[1].rstrip(".")))
    assert np.count_nonzero(shown[65:] != pixels[65:]) <= 8


@pytest.mark.parametrize("name", ["photo.jpg", "photo.png", "photo.bmp"])
def test_the_top_of_a_partial_photo_is_shown(name, send, rng, tmp_path):
    payloads = send(Image.fromarray(rng.integers(100, 200, (200, 200), np.uint8)), name)
    receive(tmp_path / "in", payloads[: len(payloads) // 2])
    shown, sent = (np.array(Image.open(path)) for path in (tmp_path / f"in/{name}.damaged.png", tmp_path / name))
    assert 0.3 < np.mean(shown == sent) < 0.7


@pytest.mark.parametrize("size", [(1200, 800), (3000, 2), (1, 70_000), (20, 20)])
@pytest.mark.parametrize("profile", ["default", "robust"])
def test_fit_makes_any_photo_one_burst(size, profile, send):
    profile = load_profile(profile)
    (payload,) = send(grey(size), "p.png", profile, fit=True)
    pixels = unpack_message(payload).content.pixels
    assert pixels.size >= min(0.7 * 8 * profile.max_payload_bytes, 0.45 * size[0] * size[1])
    assert pixels.mean() == pytest.approx(0.5, abs=0.06)


def grey(size):
    return Image.linear_gradient("L").resize(size).convert("RGB")


def test_fit_on_classic_and_on_what_is_no_image(send, classic):
    assert len(send(grey((640, 480)), "p.jpg", classic, fit=True)[0]) == 1715
    with pytest.raises(LinkError, match="--fit"):
        send(b"text", fit=True)


@pytest.mark.parametrize("repair", [-0.1, 35, float("nan")])
def test_repair_out_of_range(repair, send):
    with pytest.raises(LinkError, match=r"0\.35"):
        send(b"x", repair=repair)


def names_in(folder):
    return sorted(path.name for path in folder.iterdir() if path.suffix != ".incomplete")


def test_an_incomplete_file_names_its_gaps_and_keeps_the_rest(send, rng, tmp_path):
    content, folder = rng.bytes(17_000), tmp_path / "in"
    payloads = send(content)
    _, (shortfall,) = receive(folder, payloads[:2] + payloads[4:9])
    gaps = [range(int(a), int(b) + 1) for a, b in re.findall(r"(\d+) to (\d+)", shortfall.replace(",", ""))]
    kept = np.fromfile(folder / "data.damaged.bin", np.uint8)
    is_missing = np.isin(np.arange(17_000), np.concatenate(gaps))
    assert (len(gaps), is_missing.sum()) == (2, pytest.approx(0.3 * 17_000, abs=20))
    assert np.array_equal(kept, np.where(is_missing, 0, np.frombuffer(content, np.uint8)))

    receive(folder, payloads[2:3])
    assert names_in(folder) == ["data.damaged.bin"]  # the better one in its place
    receive(folder, payloads)
    assert [path.name for path in folder.iterdir()] == ["data.bin"]


def test_a_compressed_file_is_kept_up_to_its_first_gap(send, rng, tmp_path):
    content = rng.integers(0, 16, 20_000, np.uint8).tobytes()
    payloads = send(content)
    _, (shortfall,) = receive(tmp_path / "in", payloads[:3] + payloads[4:])
    kept = (tmp_path / "in/data.damaged.bin").read_bytes()
    assert (len(kept) > 5000, content.startswith(kept)) == (True, True)
    assert f"bytes {len(kept):,} to 19,999" in shortfall


@pytest.mark.parametrize("kind", ["picture", "file"])
@pytest.mark.parametrize("whole_comes_first", [False, True])
def test_a_damaged_copy_goes_but_not_that_of_a_namesake(kind, whole_comes_first, send, rng, tmp_path):
    def payload():
        if kind == "file":
            return send(rng.bytes(1500))[0]
        return send(Image.fromarray(rng.random((100, 100)) < 0.2), "data.png")[0]

    def spoilt(payload):
        return payload[:600] + rng.bytes(60) + payload[660:]

    ours, theirs, folder = payload(), payload(), tmp_path / "in"
    (namesake,), _ = receive(folder, [spoilt(theirs)], crc_ok=False)
    runs = [([spoilt(ours), spoilt(ours)], False), ([ours], True)]
    for payloads, crc_ok in runs[:: -1 if whole_comes_first else 1]:
        receive(folder, payloads, crc_ok)
    assert names_in(folder) == sorted([namesake.name, f"data{namesake.suffix}"])


def test_a_claim_costs_nothing_until_its_bytes_arrive(tmp_path):
    png = io.BytesIO()
    Image.new("1", (8000, 8000)).save(png, "PNG")
    claims = [
        pack(Message("a", Picture(np.zeros((8000, 8000), bool))), 0),
        pack(Message("b.png", png.getvalue()[:200] + np.random.default_rng(1).bytes(3_000_000)), 0),
    ]
    payloads = [next(iter(Fragments(claim, 1752, 0))) for claim in claims]
    tracemalloc.start()
    _, shortfalls = receive(tmp_path, payloads)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (len(shortfalls), peak_bytes < 3e6) == (2, True)
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 10_000


def test_a_name_that_the_locale_cannot_spell_is_kept(tmp_path):
    (tmp_path / "привет.txt").write_bytes(b"hello")
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    for words in ("encode привет.txt -o эфир.sigmf-meta", "decode эфир.sigmf-meta --report page.html"):
        subprocess.run([sys.executable, "-m", "sdr_link", *words.split()], cwd=tmp_path, env=ascii_only, check=True)
    assert (tmp_path / "received/привет.txt").read_bytes() == b"hello"
