import math

import numpy as np
import pytest

from evalpipe import InputError, load_study
from pipeline.study.targets import Aim, Domain, next_value


def search(domain, aim, measure):
    known = {}
    while (value := next_value(domain, aim, known, len(known))) is not None:
        assert value not in known and domain.holds(value) and len(known) < 40
        known[value] = measure(value)
    return known


@pytest.mark.parametrize("seed", range(4))
def test_any_smooth_curve_is_met_in_few_encodes_whichever_way_it_runs(seed):
    random, counts = np.random.default_rng(seed), []
    for _ in range(50):
        power, bend = random.choice([-1, 1]) * random.uniform(0.5, 1.2), random.uniform(0, 0.3)

        def rate(value, power=power, bend=bend):
            return value**power * (1 + bend * math.tanh(math.log(value)))

        wanted = rate(math.exp(random.uniform(-2, 3)))
        known = search(Domain(0.1, 25.0, False), aim := Aim.at(wanted), rate)
        assert known[aim.nearest(known)] == pytest.approx(wanted, rel=0.0101)
        counts.append(len(known))
    assert np.mean(counts) < 4.5 and max(counts) <= 8


@pytest.mark.parametrize("wanted", [0.001, 0.2, 0.5, 1.7, 3.3, 99])
@pytest.mark.parametrize("rate", [lambda q: 0.1 * 1.04**q, lambda q: 5 / math.sqrt(q), lambda q: 0.2 + q // 10 / 3])
def test_whole_numbers_end_at_the_best_one(rate, wanted):
    known = search(Domain(1, 100, True), aim := Aim.at(wanted), rate)
    best = min(abs(math.log(rate(q) / wanted)) for q in range(1, 101))
    assert abs(math.log(known[aim.nearest(known)] / wanted)) <= max(best + 1e-12, 0.01)


def test_names_are_searched_in_their_order():
    names = tuple("abcdefgh")
    known = search(Domain(0, 7, True, choices=names), aim := Aim.at(2.9), lambda name: names.index(name) + 1.0)
    assert aim.nearest(known) == "c" and len(known) < 6


@pytest.mark.parametrize(("read", "value"), [(float, 1.41), (int, 1)])
def test_a_program_is_tried_with_fractions_once(read, value):
    known = search(Domain(1, 8, True, True), aim := Aim.at(0.71), lambda distance: 1 / read(distance))
    assert aim.nearest(known) == pytest.approx(value, abs=0.015) and len(known) <= 7


def test_values_that_fail_do_not_stop_the_search():
    known = search(Domain(1, 100, True), aim := Aim.at(80), lambda q: q if q <= 85 and q != 55 else math.nan)
    assert aim.nearest(known) == 80


PROGRAM = {
    "codec": "command",
    "decode": ["cp", "{stream}", "{output}"],
    "encode": ["cp", "{input}", "{stream}", "{effort}{distance}"],
}


@pytest.mark.parametrize(
    ("label", "message"),
    [
        (PROGRAM | {"effort": [3, 5, 7], "distance": [1, 2]}, 'rate_parameter = "distance"'),
        (PROGRAM | {"effort": 3, "distance": 1, "options": {"target": {"bpp": 1}}}, "the ends between which"),
        ({"codec": "jpeg", "options": {"target": {"pnsr": [30]}}}, "Did you mean 'psnr'"),
        ({"codec": "jpeg", "options": {"target": {"bpp": [0]}}}, "above 0"),
        ({"codec": "jpeg", "options": {"target": [1]}}, "give rates or one metric"),
        ({"codec": "jpeg", "options": {"scale": [1, 2]}}, "less than or equal to 1"),
        ({"codec": "jpeg", "options": {"scale": [1, 0.5], "hull": "scael"}}, "Did you mean 'scale'"),
    ],
)
def test_a_refusal(label, message):
    with pytest.raises(InputError, match=message):
        load_study({"codecs": {"mine": label}})
