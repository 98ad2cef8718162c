import hashlib
import hmac
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

import sdr_link
from sdr_link import workflows
from sdr_link.link.gate import Gate
from sdr_link.link.keys import read_key
from sdr_link.link.sealing import Rejection, Seal

KEY = bytes(range(32))
AIR = {"radio": "simulated", "address": "air"}


def test_a_sealed_packet_is_as_specified():
    seal = Seal(KEY)
    seal.seal(b"first")
    sealed = seal.seal(b"second")
    header, run = sealed[:21], sealed[3:15]
    assert (header[:3], header[15:]) == (b"\xa7L\x15", (2).to_bytes(6))
    run_key = hmac.digest(hmac.digest(run, KEY, hashlib.sha256), b"sdr-link sealing 1\1", hashlib.sha256)
    assert ChaCha20Poly1305(run_key).decrypt((2).to_bytes(12), sealed[21:], header) == b"second"


def test_no_two_runs_share_a_keystream():
    assert len({Seal(KEY).seal(bytes(16))[21:37] for _ in range(200)}) == 200


def test_what_is_altered_cut_unsealed_or_replayed_is_counted_and_changes_nothing():
    near, gate = Seal(KEY), Gate(Seal(KEY), is_two_way=False)
    sealed = near.seal(b"hello")
    altered = [sealed[:n] + bytes([sealed[n] ^ 1]) + sealed[n + 1 :] for n in range(len(sealed))]
    bad = [*altered, *(sealed[:n] for n in range(len(sealed))), b"hello", Seal(bytes(32)).seal(b"hello")]
    assert [gate.admit(payload) for payload in [*bad, sealed, sealed]] == [None] * len(bad) + [b"hello", None]
    assert gate.rejected.total() == len(bad) + 1
    assert gate.rejected.keys() == {"unsealed", "forged", "replayed"}
    assert near.open(sealed) is Rejection.OWN


def test_late_packets_are_opened_once_unless_they_are_too_old_to_tell():
    near, far = Seal(KEY), Seal(KEY)
    sealed = [near.seal(b"x") for _ in range(300)]
    assert [far.open(sealed[n]) for n in (299, 44, 44, 43)] == [b"x", b"x", Rejection.REPLAYED, Rejection.REPLAYED]


def test_a_later_version_is_refused_by_name(caplog):
    assert Gate(None, is_two_way=True).admit(b"\xa7L\x27" + bytes(80)) is None
    assert "another version" in caplog.text


def test_keygen_makes_a_private_file_and_replaces_none(cli):
    assert cli("keygen", "-o", "a.key").status == cli("keygen", "-o", "b.key").status == 0
    assert Path("a.key").stat().st_mode & 0o777 == 0o600
    key = read_key(Path("a.key"))
    Path("dangling").symlink_to("nowhere")
    for name in ("a.key", "dangling"):
        assert cli("keygen", "-o", name).refused("exists")
    assert read_key(Path("a.key")) == key != read_key(Path("b.key"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_key_that_was_pasted_is_read(tmp_path, encoding):
    (path := tmp_path / "key").write_text(f"# bench\r\n\r\n sdr-link key 1 \r\n{KEY.hex(' ', 4).upper()}", encoding)
    assert read_key(path) == KEY


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "keygen"),
        ("hunter2", "keygen"),
        (f"sdr-link key 2\n{KEY.hex()}", "newer"),
        (f"sdr-link key 1\n{KEY.hex()[:-1]}", "damaged"),
    ],
)
def test_a_bad_key_is_refused_and_not_quoted(cli, text, said):
    Path("bad.key").write_text(text)
    run = cli("send", "--text", "hello", "--radio", "simulated", "--key", "bad.key")
    assert run.refused("bad.key", said)
    assert "hunter2" not in run.err
    assert KEY.hex()[:20] not in run.err


def test_one_way_sending_with_a_key(cli, rng):
    key, other, content = workflows.keygen("a.key"), workflows.keygen("b.key"), rng.bytes(5000)
    for each in (None, other):
        sdr_link.send(text="let me in", key=each, **AIR)
    sdr_link.send(content, key=key, **AIR)
    received = sdr_link.receive(key=key, files=1, timeout=20, **AIR)
    assert (received.contents, received.rejected) == ({"data.bin": content}, {"unsealed": 1, "forged": 1})

    sdr_link.send(text="secret", key=key, **AIR)
    run = cli("receive", "--radio", "simulated", "--address", "air", "--timeout", 0.1)
    assert (run.status, run.out) == (1, "")
    assert "give --key" in run.err
    assert not Path("received").exists()
