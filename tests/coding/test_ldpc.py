import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from sdr_link import LdpcCode, LinkError
from sdr_link.coding.ldpc.graph import graph_for
from thorough import thorough

SETS = (2, 3, 5, 7, 9, 11, 13, 15)


class Reference:
    """The standard's matrix written out in full, and flooding sum-product on it."""

    def __init__(self, shared, k, n):
        graph, columns = (2, 10) if k <= 3840 else (1, 22)
        z, index = min((a << j, i) for i, a in enumerate(SETS) for j in range(8) if columns * (a << j) >= k)
        table = np.loadtxt(shared / f"ldpc/base-graph-{graph}.csv", int, delimiter=",", skiprows=1)
        self.k, self.size, lane = k, (table[:, 1].max() + 1) * z, np.arange(z)
        self.filling = slice(k, columns * z)
        self.sent = np.resize(np.r_[2 * z : k, columns * z : self.size], n)
        table = table[table[:, 0] <= max(self.sent.max() // z - columns, 3)]
        self.checks = (table[:, :1] * z + lane).ravel()
        self.bits = (table[:, 1:2] * z + (lane + table[:, 2 + index, None]) % z).ravel()

    def posterior(self, llr, iterations):
        heard = np.bincount(self.sent, llr, self.size)
        heard[self.filling] = 1e3
        replies, total = np.zeros(len(self.bits)), heard
        for _ in range(iterations):
            told = np.tanh((total[self.bits] - replies) / 2)
            logs = np.log(np.abs(told).clip(1e-12, 1 - 1e-12))
            signs = (-1) ** (np.bincount(self.checks, told < 0)[self.checks].astype(int) + (told < 0))
            replies = 2 * signs * np.arctanh(np.exp(np.bincount(self.checks, logs)[self.checks] - logs))
            total = heard + np.bincount(self.bits, replies, self.size)
            if not (np.bincount(self.checks, total[self.bits] < 0) % 2).any():
                break
        return total


def noisy_llrs(coded, esn0_db, rng):
    """True ones, for QPSK."""
    ratio = 10 ** (esn0_db / 10)
    return rng.normal(2 * ratio * (1.0 - 2.0 * coded), 2 * ratio**0.5)


def test_codewords_are_those_of_an_independent_encoder(shared):
    words = np.load(shared / "ldpc/codewords.npz")
    names = [key.removesuffix("_message") for key in words if key.endswith("_message")]
    assert len(names) == 12
    for name in names:
        z, (columns, sent) = int(name.split("_z")[1]), (22, 66) if name.startswith("graph1") else (10, 50)
        if graph_for(columns * z).message_columns == columns:
            coded = LdpcCode(columns * z, sent * z).encode(np.unpackbits(words[f"{name}_message"])[: columns * z])
            assert np.array_equal(np.packbits(coded), words[f"{name}_coded"]), name


@pytest.mark.parametrize("k", [1, 32, 61, 140, 519, 1000, 1281, 2399, 3840, 3841, 4500, 5000, 6000, 7000, 8448])
def test_every_check_of_the_standard_holds_and_the_right_bits_are_sent(k, shared, rng):
    graph, bits = graph_for(k), rng.integers(0, 2, k, np.uint8)
    word = np.zeros((1, graph.word_bits), np.uint8)
    word[0, :k] = bits
    graph.add_parity(word)
    reference = Reference(shared, k, n := 100 * graph.lifting)  # once round, and more
    matrix = sparse.coo_array((np.ones(len(reference.bits), int), (reference.checks, reference.bits)))
    assert not (matrix @ word[0] % 2).any()
    for length in (k + 1, 2 * k + 1, n):
        assert np.array_equal(LdpcCode(k, length).encode(bits), word[0, reference.sent[:length]])


@pytest.mark.parametrize(("k", "n", "esn0_db"), [(500, 667, 3.9), (3900, 4680, 5.0), *thorough((260, 780, -1.4))])
def test_it_is_within_a_quarter_decibel_of_sum_product(k, n, esn0_db, shared):
    """Both get the same noise, at a level where sum-product loses some."""
    code, reference, lost = LdpcCode(k, n), Reference(shared, k, n), np.zeros(2)
    for seed in range(30):
        bits = np.random.default_rng(seed).integers(0, 2, k)
        theirs, ours = (
            noisy_llrs(code.encode(bits), db, np.random.default_rng(seed)) for db in (esn0_db, esn0_db + 0.25)
        )
        lost += ((reference.posterior(theirs, 50)[:k] < 0) != bits).any(), (code.decode(ours) != bits).any()
    assert 3 <= lost[0] < 30
    assert lost[1] <= lost[0]


def test_extrinsic_llrs_just_below_the_threshold_carry_much_of_what_sum_products_do(shared, rng):
    code, reference = LdpcCode(2000, 4000), Reference(shared, 2000, 4000)
    coded = code.encode(rng.integers(0, 2, (8, 2000)))
    llr = noisy_llrs(coded, 0.3, rng)

    def information_bits(llr):
        """Taken at face value, so LLRs that are too sure score low."""
        return 1 - np.mean(np.logaddexp(0, (2.0 * coded - 1) * llr)) / np.log(2)

    ours, theirs = code.extrinsic_llrs(llr), [reference.posterior(row, 12)[reference.sent] for row in llr] - llr
    assert 0.5 > information_bits(theirs) > information_bits(ours) > 0.4 * information_bits(theirs)
    assert information_bits(llr + ours) > information_bits(llr) + 0.02
    assert (code.extrinsic_llrs(noisy_llrs(coded, 3, rng)) * (1.0 - 2.0 * coded)).min() > 10


@settings(max_examples=60)
@given(k=st.integers(30, 8448), rate=st.floats(0.05, 0.85), power=st.integers(-250, 250))
def test_any_size_comes_back_at_any_scale(k, rate, power):
    rng, code = np.random.default_rng(k), LdpcCode(k, int(k / rate) + 1)
    bits = rng.integers(0, 2, (2, k))
    llr = noisy_llrs(code.encode(bits), 14, rng)
    assert np.array_equal(code.decode(llr * 10.0**power), bits)
    assert np.array_equal(code.decode(llr[1].astype(np.float32)), bits[1])


@pytest.mark.parametrize("dtype", [np.int8, np.int16, np.int64, np.float16, np.float32])
def test_extremes_erasures_and_sure_errors_are_decoded(dtype, rng):
    code, bits = LdpcCode(8448, 16896), rng.integers(0, 2, 8448)
    ones = code.encode(bits).astype(bool) ^ (rng.random(code.n) < 0.02)
    most, least = (np.inf, -np.inf) if dtype(0).dtype.kind == "f" else (np.iinfo(dtype).max, np.iinfo(dtype).min)
    llr = (np.where(ones, least, most)).astype(dtype)
    llr[rng.random(code.n) < 0.15] = 0
    before = llr.copy()
    assert np.array_equal(code.decode(llr), bits)
    assert np.array_equal(llr, before)


def test_more_iterations_mend_more(rng):
    code, bits = LdpcCode(8448, 11264), rng.integers(0, 2, 8448)
    llr = noisy_llrs(code.encode(bits), 4.6, rng)
    errors = [np.count_nonzero(code.decode(llr, max_iterations=count) != bits) for count in (0, 2, 4, 12)]
    assert errors == sorted(errors, reverse=True)
    assert errors[2] > errors[3] == 0


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda _: LdpcCode(0, 10), "k must be .* 1 to 8,448"),
        (lambda _: LdpcCode(8449, 20000), "k must be .* 1 to 8,448"),
        (lambda _: LdpcCode(100.0, 200), "whole number"),
        (lambda _: LdpcCode(100, 100), "n must be .* 101 to"),
        (lambda _: LdpcCode(100, 10**12), "n must be"),
        (lambda code: code.encode(np.zeros(99)), "takes 100 bits"),
        (lambda code: code.encode(np.full(100, 2)), "0 or 1"),
        (lambda code: code.decode(np.ones(199)), "takes 200 LLRs"),
        (lambda code: code.decode(np.ones((0, 200))), "takes 200 LLRs"),
        (lambda code: code.decode([[1.0], [1.0, 2.0]]), "equal rows"),
        (lambda code: code.decode(np.r_[np.ones(199), np.nan]), "NaN. Give 0"),
        (lambda code: code.decode(np.ones(200, np.uint8)), "signed"),
        (lambda code: code.decode(np.ones(200), max_iterations=-1), "max_iterations"),
    ],
)
def test_a_mistake_is_told_what_is_valid(mistake, words):
    with pytest.raises(LinkError, match=words):
        mistake(LdpcCode(100, 200))
