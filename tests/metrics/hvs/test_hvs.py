import pytest

from metrics.hvs import twin
from metrics.hvs.metric import prepare_error


@pytest.mark.parametrize("shape", [(8, 8), (15, 15), (16, 64), (17, 71), (24, 72), (8, 203)], ids=str)
@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("peak", [1, 255, 1023, 65535])
@pytest.mark.parametrize("kind", ["noise", "faint", "bright", "shifted"])
def test_hvs(pair, kind, peak, masked, shape):
    reference, distorted = pair(kind, shape, peak)
    expected = twin.hvs_error(reference.samples, distorted, masked)
    assert prepare_error(reference, masked)(distorted) == pytest.approx(expected, rel=1e-5, abs=1e-20)


def test_a_score_does_not_depend_on_those_before(pair):
    reference, distorted = pair("faint", (183, 179), 255)
    score = prepare_error(reference, True)
    first = score(distorted)
    for _ in range(100):
        score(~distorted)
    assert score(distorted) == first
