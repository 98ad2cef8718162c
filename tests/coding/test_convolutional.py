import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdr_link import ConvolutionalCode, LinkError
from sdr_link.coding.convolutional import RATE_1_2, RATE_3_4
from sdr_link.coding.viterbi import llr_limit

CODES = {
    "3/4": RATE_3_4,
    "1/2": RATE_1_2,
    "1/3": [[0o133, 0o171, 0o165]],
    "2/3": [[0o17, 0o06, 0o15], [0o03, 0o15, 0o17]],
    "3/5": [[1, 2, 7, 4, 5], [3, 5, 0, 6, 1], [7, 1, 2, 3, 6]],
    "systematic": [[1, 0, 0o17], [0, 1, 0o5]],  # branches that emit the same word
}


def plain_encode(generators, bits):
    rows = np.append(bits, [0] * 6).reshape(-1, len(generators)).T
    taps = [[[tap >> age & 1 for age in range(7)] for tap in row] for row in generators]
    outputs = sum(np.array([np.convolve(row, t)[: len(row)] for t in ts]) for row, ts in zip(rows, taps, strict=True))
    return outputs.T.ravel() % 2


def least_cost(generators, llr):
    """A textbook Viterbi pass in floating point. A path costs the LLRs of its ones."""
    k, n = len(generators), len(generators[0])
    histories = np.arange(64 << k)  # oldest bit first
    bits = histories[:, None] >> np.arange(5 + k, -1, -1) & 1
    words = np.array([plain_encode(generators, row).reshape(-1, n)[6 // k] for row in bits])
    costs = np.where(np.arange(64) == 0, 0, np.inf)
    for step in np.reshape(llr, (-1, n)).astype(float):
        costs = (costs[histories >> k] + words @ step).reshape(-1, 64).min(axis=0)
    return costs[0]


@pytest.mark.parametrize("generators", CODES.values(), ids=CODES)
def test_encoder_is_a_convolution(generators, rng):
    bits = rng.integers(0, 2, 300)
    assert np.array_equal(ConvolutionalCode(generators).encode(bits), plain_encode(generators, bits))


def test_classic_coded_bits(shared):
    stages = np.load(shared / "classic/stages.npz")
    assert np.array_equal(ConvolutionalCode().encode(np.pad(stages["message_bits"], (0, 15))), stages["coded_bits"])


@pytest.mark.parametrize("generators", CODES.values(), ids=CODES)
@given(seed=st.integers(0, 2**32), steps=st.integers(0, 121), sigma=st.sampled_from([0.1, 0.35, 0.5, 0.8, 2, 50]))
def test_path_is_as_good_as_a_plain_decoders(generators, seed, steps, sigma):
    rng, code = np.random.default_rng(seed), ConvolutionalCode(generators)
    sent = 1.0 - 2 * code.encode(rng.integers(0, 2, code.inputs * steps))
    llr = np.rint(40 * rng.normal(sent, sigma)).clip(-128, 127).astype(np.int8)
    assert code.encode(code.decode(llr)) @ llr.astype(float) == least_cost(generators, llr)


@pytest.mark.parametrize("generators", [RATE_3_4, RATE_1_2])
def test_a_codeword_needs_no_search_unless_it_has_an_error_or_stays_open(generators, rng):
    code, bits = ConvolutionalCode(generators), rng.integers(0, 2, 60)
    llr = (50 - 100 * code.encode(bits).astype(int)).astype(np.int8)
    code._decoder = lambda _: None
    assert np.array_equal(code.decode(llr), bits)
    assert code.decode(llr[: -6 * code.outputs]) is None
    assert all(code.decode(np.where(np.arange(len(llr)) == n, -llr, llr)) is None for n in range(len(llr)))


@pytest.mark.parametrize("scale", [1e-200, 1e-20, 1, 1.5, 1e200])
def test_float_path_is_within_rounding_of_the_best(scale, rng):
    code = ConvolutionalCode()
    llr = rng.normal(1.0 - 2 * code.encode(rng.integers(0, 2, 3000)), 0.65)
    assert code.encode(code.decode(llr * scale)) @ llr - least_cost(RATE_3_4, llr) < 0.2


@pytest.mark.parametrize("generators", CODES.values(), ids=CODES)
def test_metrics_do_not_overflow_on_the_largest_llrs(generators, rng):
    code = ConvolutionalCode(generators)
    bits = rng.integers(0, 2, 60_000)
    assert np.array_equal(code.decode(np.where(code.encode(bits), -np.inf, np.inf)), bits)


@pytest.mark.parametrize("generators", CODES.values(), ids=CODES)
def test_nor_on_the_largest_integers_that_fit_no_codeword(generators, rng):
    code = ConvolutionalCode(generators)
    limit = llr_limit(code.inputs, code.outputs)
    for signs in ([-1], [1], [-1, 1], [-1, -1, -1, 1]):
        llr = rng.choice(signs, code.coded_length(120)) * limit
        assert code.encode(code.decode(llr)) @ llr == least_cost(generators, llr)


def test_a_few_certain_or_unknown_llrs_do_not_drown_the_rest(rng):
    code, bits = ConvolutionalCode(), rng.integers(0, 2, 900)
    llr = 1.0 - 2 * code.encode(bits)
    llr[::50] *= 1e9
    llr[7::50] = np.nan
    assert np.array_equal(code.decode(llr), bits)


def test_free_distance_of_six_mends_any_two_errors():
    code = ConvolutionalCode()
    for first, second in zip(*np.triu_indices(code.coded_length(18), 1), strict=True):
        llr = np.ones(code.coded_length(18), np.int8)
        llr[[first, second]] = -1
        assert not code.decode(llr).any()


def test_decodes_without_the_hosts_vector_extensions(tmp_path):
    script = (
        "import numpy as n, sdr_link; c = sdr_link.ConvolutionalCode();"
        "print(c.decode(n.random.default_rng(1).integers(-127, 128, 4000).astype('i1')).tobytes().hex())"
    )
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    generic = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True
    )
    llr = np.random.default_rng(1).integers(-127, 128, 4000).astype(np.int8)
    assert generic.stdout.strip() == ConvolutionalCode().decode(llr).tobytes().hex()


@pytest.mark.parametrize(
    "misuse",
    [
        lambda: ConvolutionalCode().encode([0, 1]),
        lambda: ConvolutionalCode().encode([0, 1, 2]),
        lambda: ConvolutionalCode().decode(np.ones(13)),
        lambda: ConvolutionalCode().decode(np.ones(4)),
        lambda: ConvolutionalCode().decode(np.ones(12, np.uint8)),
        lambda: ConvolutionalCode([[133, 171]]),
        lambda: ConvolutionalCode([[1, 2, 3], [1]]),
        lambda: ConvolutionalCode([]),
    ],
)
def test_misuse_is_a_link_error(misuse):
    with pytest.raises(LinkError):
        misuse()


@pytest.mark.parametrize("generators", [RATE_1_2, RATE_3_4], ids=["1/2", "3/4"])
def test_extrinsic_llrs_are_those_of_a_search_of_every_codeword(generators, rng):
    code = ConvolutionalCode(generators)
    words = np.array([code.encode(bits) for bits in np.arange(4096)[:, None] >> np.arange(12) & 1])
    llr = np.rint(8 * rng.normal(1.5 - 3.0 * words[1234], 1.7)) / 8
    costs = (words @ llr)[:, None]
    posterior = np.where(words, costs, np.inf).min(axis=0) - np.where(words, np.inf, costs).min(axis=0)
    is_free = np.isfinite(posterior)  # a few bits of the tail are always zero
    assert np.allclose(code.extrinsic_llrs(llr)[is_free], 0.8 * (posterior - llr)[is_free], atol=1e-4)


@pytest.mark.parametrize(("generators", "sigma"), [(RATE_1_2, 0.85), (RATE_3_4, 0.6)], ids=["1/2", "3/4"])
def test_soft_decoding_of_a_long_block_agrees_with_viterbi(generators, sigma, rng):
    """Max-log decoding finds the same path, but for ties and at the joins of its windows."""
    code = ConvolutionalCode(generators)
    llr = np.rint(8 * rng.normal(1.0 - 2.0 * code.encode(rng.integers(0, 2, 36_000)), sigma) * 2 / sigma**2) / 8
    posterior = llr + code.extrinsic_llrs(llr) / 0.8
    assert np.mean((posterior < 0) != code.encode(code.decode(llr))) < 0.002
