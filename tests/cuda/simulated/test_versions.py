"""The device's points stand for the CPU's, so it is held to the same stored outputs."""

import pytest

from codec.ltw.cuda.coder import DeviceCoder
from codec.ltw.cuda.parity import metrics_with_kernels
from codec.ltw.cuda.picture import Transformed
from codec.ltw.quantizer.dead_zone import Quantizer
from evalpipe import get_codec
from metrics.core.device.runtime import numbered_queue
from metrics.cuda_scorer import CudaScorer
from tests.upgrades import outputs


@pytest.mark.parametrize(
    ("case", "quantizer", "delta"),
    [
        ("{step: 9.0, xi: 0.25, delta: 0.4}", Quantizer(9.0, 0.25, "none"), 0.4),
        ("{step: 30.0, xi: -0.1, delta: 0.5, csf: 2017}", Quantizer(30.0, -0.1, "2017"), 0.5),
    ],
)
@pytest.mark.parametrize("kind", ["tiny", "deep"])
def test_ltw(kind, case, quantizer, delta):
    picture = outputs.pictures()[kind]
    scorer = CudaScorer(picture, [])
    transformed = Transformed(scorer.samples, picture.peak)
    stream = DeviceCoder(transformed, numbered_queue(1)).code(quantizer, sign_coding=True).pack(delta)
    (samples,) = scorer.download(transformed.rebuild([(quantizer, delta)]))
    expected = outputs.stored("ltw", get_codec("ltw").declared.number)[""][f"{kind} {case}"]
    assert f"{outputs.digest(stream)} {outputs.digest(samples)}" == expected


@pytest.mark.parametrize("kind", ["deep", "grey"])
def test_metrics(kind):
    picture, metrics = outputs.pictures()[kind], metrics_with_kernels()
    values = CudaScorer(picture, metrics).score(outputs.distorted(picture)).values
    for metric in metrics:
        expected = outputs.stored(metric.name, metric.declared.number)[""][kind]
        assert outputs.moved(metric.name, {kind: expected}, {kind: values.get(metric.name)}) == []
