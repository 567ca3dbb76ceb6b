import numpy as np
import pytest

from codec.ltw.entropy import range_coder, trees, twin
from codec.ltw.entropy.coder import EntropyCoder
from codec.ltw.transform.layout import layout_of


def random_indices(random, layout, channels=1, *, density, bits):
    shape = (channels, layout.size)
    magnitudes = (2 ** random.uniform(0, bits, shape)).astype(np.int32) * (random.random(shape) < density)
    return magnitudes * random.choice(np.array([-1, 1], np.int32), shape)


def round_trip(layout, indices, sign_coding=True):
    given, decoded = indices.copy(), np.full_like(indices, 7)
    payload = EntropyCoder(layout, len(indices)).encode(given, sign_coding=sign_coding)
    EntropyCoder(layout, len(indices)).decode(payload, decoded, sign_coding=sign_coding)
    assert np.array_equal(given, indices)
    assert np.array_equal(decoded, indices), layout.low_shapes[0]
    return payload


@pytest.mark.parametrize("shape", [(1, 1), (1, 70), (2, 45), (6, 10), (37, 22), (90, 134)])
def test_symbols_match_the_twin(shape):
    layout = layout_of(*shape)
    indices = random_indices(np.random.default_rng(4), layout, density=0.1, bits=23.99)[0]
    table, size = trees.band_table(layout)
    symbols = np.zeros(size, np.uint8)
    trees.label(indices, table, symbols)
    expected = twin.label(layout, indices)
    for band, wanted in zip(table, expected, strict=False):
        rows, columns = np.indices(wanted.shape)
        assert np.array_equal(symbols[band[trees.ORIGIN] + rows * band[trees.STRIDE] + columns], wanted)
    assert np.count_nonzero(symbols) == sum(map(np.count_nonzero, expected))


@pytest.mark.parametrize("seed", range(20))
def test_the_range_coder_lands_in_the_exact_interval(seed):
    random = np.random.default_rng(seed)
    # Runs at the top of the range make words of all ones, through which a carry has to pass.
    starts = np.where(np.repeat(random.random(40) < 0.5, 8), 65535, random.integers(0, 65535, 320)).tolist()
    intervals = [(start, int(random.integers(1, 65537 - start)), 16) for start in starts]
    state, words = range_coder.ENCODER_START, np.empty(400, np.uint32)
    for interval in intervals:
        state = range_coder.put_interval(state, words, *interval)
    payload = range_coder.finish(state, words)
    low, span, bits = twin.range_code(intervals)
    assert low <= int.from_bytes(payload) << bits - 8 * len(payload) < low + span
    assert 8 * len(payload) <= sum(16 - np.log2(size) for _, size, _ in intervals) + 9


def test_a_carry_passes_through_words_of_all_ones():
    words = np.array([5, 2**32 - 1, 2**32 - 1, 0], np.uint32)
    range_coder.put_interval((2**62 - 1, 2**31, 3), words, 1, 1, 16)
    assert words.tolist() == [6, 0, 0, 0]


@pytest.mark.parametrize("height", range(1, 21))
def test_every_small_size(height):
    random = np.random.default_rng(height)
    for width in range(1, 21):
        layout = layout_of(height, width)
        round_trip(layout, random_indices(random, layout, density=random.choice([0.03, 0.3, 1]), bits=5))


@pytest.mark.parametrize(("density", "bits"), [(0, 1), (0.001, 22), (0.2, 3), (1, 1), (1, 22)])
@pytest.mark.parametrize("sign_coding", [True, False])
def test_extreme_statistics(density, bits, sign_coding):
    layout = layout_of(150, 202)
    round_trip(layout, random_indices(np.random.default_rng(5), layout, 3, density=density, bits=bits), sign_coding)


def test_the_largest_indices():
    layout = layout_of(30, 30)
    indices = np.resize(np.array([2**24 - 1, 1 - 2**24, 0], np.int32), (1, layout.size))
    round_trip(layout, indices)


def test_a_memoryless_source_costs_little_more_than_its_entropy():
    layout = layout_of(512, 512)
    chances = np.array([0.05, 0.15, 0.6, 0.15, 0.05])
    indices = np.random.default_rng(6).choice(np.arange(-2, 3, dtype=np.int32), (1, layout.size), p=chances)
    entropy_bytes = -(chances * np.log2(chances)).sum() * layout.size / 8
    assert 0.995 < len(round_trip(layout, indices)) / entropy_bytes < 1.03


def test_raw_signs_cost_a_bit_each_and_predictable_ones_far_less():
    layout = layout_of(256, 256)
    ones = np.ones((1, layout.size), np.int32)
    assert len(round_trip(layout, ones, sign_coding=False)) == pytest.approx(layout.size / 8, rel=0.02)
    assert len(round_trip(layout, ones)) < layout.size / 80
