"""The real host code, from `Codec.sweep` down."""

import threading
from dataclasses import replace

import numpy as np
import pytest

from codec.base import CodecError, Failure
from codec.ltw.cuda import sweep as device_sweep
from codec.ltw.cuda.parity import Case, metrics_with_kernels, score_faults
from codec.ltw.cuda.picture import Transformed
from codec.ltw.cuda.scoring import SharedScoring
from codec.ltw.entropy.trees import band_table
from codec.ltw.parameters import LtwParameters
from codec.ltw.quantizer.dead_zone import Quantizer
from codec.registry import get_codec
from metrics.core.device import runtime
from metrics.core.device.errors import GpuMemoryError
from metrics.core.picture import Picture
from metrics.core.scorer import Scorer
from metrics.cuda_scorer import CudaScorer
from metrics.registry import get_metric
from workflows.commands.machine.gpu_benchmark import race

PSNR = [get_metric("psnr")]
TINY = Case(5, 6, 1, 255).picture()


@pytest.fixture(autouse=True)
def one_core(monkeypatch):
    monkeypatch.setenv("EVALPIPE_GPU_CORES", "1")


def run(picture, grid, metrics=PSNR, backend="cuda", codec="ltw"):
    codec = get_codec(codec)
    return sorted(codec.sweep(picture, [codec.check(p) for p in grid], metrics, backend), key=lambda o: o.index)


def assert_as_on_the_cpu(picture, grid, metrics=PSNR, codec="ltw"):
    def plain(outcome):
        if isinstance(outcome, Failure):
            return outcome
        return outcome.index, outcome.size_bytes, {k: v for k, v in outcome.chosen.items() if "seconds" not in k}

    on_cpu, on_device = (run(picture, grid, metrics, backend, codec) for backend in ("cpu", "cuda"))
    assert list(map(plain, on_device)) == list(map(plain, on_cpu))
    for expected, found in zip(on_cpu, on_device, strict=True):
        assert isinstance(found, Failure) or not list(score_faults(expected.scores, found.scores, metrics))
    return on_device


def test_no_parameter_of_ltw_is_ignored():
    saliency = {"allocation": "saliency", "masking_contrast": 0.1, "masking_exponent": 0.5, "masking_floor": 9}
    grid = [
        *({"step": 9, "xi": -0.2, "rho": 0.3, "csf": "2017", "delta": delta} for delta in (0.1, 0.9)),
        *({"bpp": 9, "delta": delta} for delta in (0.2, 0.6)),
        {"q": 1.5, "rplanes": 3, "sign_coding": False},
        {"step": 5, "quantizer": "usdzq", "two_contexts": True},
        {"step": 7, "xi": "auto", "predictor": "vif", "predictor_file": None},
        {"step": 7, "qpa": True},
        {"step": 7, "transform": "adaptive", "edge_threshold": 9},
        {"step": 7, **saliency},
    ]
    assert {name for params in grid for name in params} == LtwParameters.model_fields.keys()
    assert not any(isinstance(outcome, Failure) for outcome in assert_as_on_the_cpu(Case(8, 9, 1, 255).picture(), grid))


def test_a_ladder_has_the_steps_of_the_cpu():
    points = assert_as_on_the_cpu(Case(12, 14, 1, 255).picture(), [{"delta": 0.3}, {"delta": 0.5}])
    assert len({point.size_bytes for point in points}) > 2


def test_colour_depth_lossless_points_and_metrics_without_a_kernel():
    metrics = [*metrics_with_kernels(), get_metric("psnr_ycbcr")]
    grid = [{"step": step, "delta": delta} for step in (0.05, 900) for delta in (0.3, 0.5)]
    points = assert_as_on_the_cpu(Case(5, 7, 3, 1023).picture(), grid, metrics)
    assert [point.scores.lossless for point in points] == [True, True, False, False]
    assert {"psnr_rgb", "psnr_ycbcr"} <= points[-1].scores.values.keys()


def test_a_bad_parameter_set_fails_alone_and_one_pixel_is_coded():
    outcomes = assert_as_on_the_cpu(TINY, [{"step": 1e-6}, {"step": 8}, {"bpp": 0.001}])
    assert [isinstance(outcome, Failure) for outcome in outcomes] == [True, False, True]
    assert_as_on_the_cpu(Picture(np.array([[7]]), 255), [{"step": 8, "delta": delta} for delta in (0.3, 0.5)])


def test_only_what_runs_alone_on_the_cpu_is_timed():
    at_rate, at_step = run(TINY, [{"bpp": 12}, {"step": 8}])
    assert min(at_rate.encode_seconds, at_rate.decode_seconds, at_rate.chosen["transform_seconds"]) > 0
    assert (at_step.encode_seconds, at_step.decode_seconds, at_step.chosen) == (None, None, {})


def test_other_codecs_are_scored_on_the_device(traffic):
    assert_as_on_the_cpu(Case(11, 12, 3, 255).picture(), [{"quality": 40}], metrics_with_kernels(), "jpeg")
    assert traffic.launches == {"compare": 2, "scale_losses": 2, "block_errors": 2}


def test_schemes_without_kernels_are_only_scored_on_the_device(traffic):
    run(TINY, [{"step": 8, "qpa": True}])
    assert traffic.launches == {"compare": 2}


def test_equal_pictures_score_as_on_the_cpu():
    picture, metrics = Case(11, 12, 1, 255).picture(), metrics_with_kernels()
    assert CudaScorer(picture, metrics).score(picture.samples) == Scorer(picture, metrics).score(picture.samples)


def test_pixels_that_are_not_the_decoders_stop_the_sweep(monkeypatch):
    real = Transformed.rebuild
    monkeypatch.setattr(Transformed, "rebuild", lambda self, decodings: real(self, [(q, 1.0) for q, _ in decodings]))
    with pytest.raises(CodecError, match="the sweep and the real decoder disagree"):
        run(TINY, [{"step": 20, "delta": delta} for delta in (0.3, 0.5)])


def test_the_launches_and_bytes_that_the_docs_state(traffic):
    picture = Case(11, 12, 1, 255).picture()
    metrics = [get_metric(name) for name in ("psnr", "ssim", "psnr_hvs_m")]
    layout = Transformed(CudaScorer(picture, []).samples, 255).layout
    table = 20 * len(layout.bands)

    def cost(steps, deltas):
        traffic.launches.clear()
        traffic.up = traffic.down = 0
        scorer = CudaScorer(picture, metrics)
        transformed = Transformed(scorer.samples, 255)
        coder, scoring = device_sweep.DeviceCoder(transformed, runtime.main_queue()), SharedScoring(transformed, scorer)
        streams = [coder.code(Quantizer(step, 0.25, "none"), True) for step in steps]
        scoring.score([(stream.quantizer, delta) for stream in streams for delta in deltas])
        return np.array([traffic.launches.total(), traffic.up, traffic.down])

    task, one = cost([], []), cost([8], [0.3])
    assert (task[0], task[2]) == (1 + layout.levels + 3, 4 * layout.size)
    coding = np.array([1, 2 * table, 4 * layout.size + band_table(layout)[1]])
    # One tile for each of three kernels: two int64 sums, and two pairs of float32.
    point = np.array([0, 8, 16 + 8 + 8])
    batch = np.array([layout.levels + 1 + 3, 0, 0])
    assert (one - task).tolist() == (coding + point + batch).tolist()
    assert (cost([8, 30], [0.3, 0.5]) - task).tolist() == (2 * coding + 4 * point + batch).tolist()


@pytest.fixture
def scoring():
    """A maker of `SharedScoring`, and the size of each batch that it has scored."""
    scorer = CudaScorer(TINY, PSNR)
    picture, sizes, real = Transformed(scorer.samples, 255), [], scorer.score_batch
    scorer.score_batch = lambda pictures: (real(pictures), sizes.append(pictures.shape[0]))[0]
    return lambda threads=1: SharedScoring(picture, scorer, threads), sizes


DECODINGS = [(Quantizer(step, 0.25, "none"), delta) for step in (9, 40) for delta in (0.1, 0.3, 0.5, 0.9)]


def test_batches_fit_the_free_memory_and_shrink_when_it_runs_out(scoring, monkeypatch):
    make, sizes = scoring
    expected = make().score(DECODINGS)
    monkeypatch.setattr(runtime, "free_bytes", lambda: 2 * 5 * 19 * TINY.samples.size)
    assert make().score(DECODINGS) == expected
    assert sizes == [8, 5, 3]

    real, most = runtime.Queue.empty, 2

    def scarce(queue, shape, dtype):
        if len(shape) == 4 and shape[0] > most:
            raise GpuMemoryError
        return real(queue, shape, dtype)

    monkeypatch.setattr(runtime.Queue, "empty", scarce)
    assert make().score(DECODINGS) == expected
    assert sizes[3:] == [2, 2, 2, 2]
    most = 0
    with pytest.raises(GpuMemoryError, match="too little free memory"):
        make().score(DECODINGS)


def test_curves_that_wait_for_the_device_share_one_batch(scoring):
    make, sizes = scoring
    shared, found = make(8), {}
    workers = [
        threading.Thread(target=lambda i=i: found.update({i: shared.score(DECODINGS[i : i + 2])})) for i in (0, 2, 4, 6)
    ]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    assert sizes == [8]
    assert [scores for i in sorted(found) for scores in found[i]] == make().score(DECODINGS)


def test_curves_are_coded_side_by_side_on_the_cores_of_the_job(monkeypatch):
    monkeypatch.delenv("EVALPIPE_GPU_CORES")
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "16")
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0, 1})
    meeting, real = threading.Barrier(4, timeout=60), device_sweep.DeviceCoder.code
    monkeypatch.setattr(device_sweep.DeviceCoder, "code", lambda *args: (meeting.wait(), real(*args))[1])
    assert_as_on_the_cpu(TINY, [{"step": step} for step in range(5, 13)])
    monkeypatch.setenv("EVALPIPE_GPU_CORES", "many")
    with pytest.raises(CodecError, match="EVALPIPE_GPU_CORES is 'many'"):
        run(TINY, [{"step": 8}])


def test_the_benchmark_compares_what_it_times(monkeypatch):
    fair = race("tiny", TINY, "ltw", [{"step": 8}], repeats=1)
    assert (fair.faults, fair.row()[:2]) == ([], ("tiny", "1"))
    real = CudaScorer.score_batch
    wrong = lambda *args: [replace(one, values={"psnr": 20.0}) for one in real(*args)]  # noqa: E731
    monkeypatch.setattr(CudaScorer, "score_batch", wrong)
    assert "psnr is 20.0000000" in race("tiny", TINY, "ltw", [{"step": 8}], repeats=1).faults[0]
