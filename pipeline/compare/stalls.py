"""Curves whose quality stops rising, or falls, while their rate grows: the marks of a fault that is not the codec's."""

import numpy as np

from metrics.registry import BUILT_IN
from pipeline.tables.results import Results

# A sound codec gains 3 to 6 dB of PSNR for twice the bits, and seldom under 2.
_LEAST_DB_A_DOUBLING = 1.0
_LEAST_RATE_RATIO = 1.3


def stalled_curves(results: Results) -> list[str]:
    """A sentence for each label of which over half the curves stall, in the first PSNR of the study."""
    in_decibels = (one.name for one in results.study.metrics if one.unit == "dB" and one.higher_is_better)
    metric = next((name for name in in_decibels if "psnr" in name.lower()), None)
    sentences = []
    for label in results.study.labels if metric else ():
        curves = results.curves(label.name)
        quality = curves.quality[str(metric)]
        rate = np.where(np.isfinite(quality), curves.rate, 0)
        rows, top = np.arange(len(rate)), rate.argmax(axis=1)
        lower = np.where(rate * _LEAST_RATE_RATIO <= rate[rows, top, None], rate, 0)
        rows = np.flatnonzero(lower.max(axis=1) > 0)
        top, below = top[rows], lower[rows].argmax(axis=1)
        gain, growth = quality[rows, top] - quality[rows, below], rate[rows, top] / rate[rows, below]
        stalled = gain < _LEAST_DB_A_DOUBLING * np.log2(growth)
        if 2 * stalled.sum() > len(rows):
            sentences.append(
                f"{metric} of {label.name} stalls near {np.median(quality[rows, top][stalled]):.1f} dB while its rate "
                f"grows: {np.median(growth[stalled]) - 1:.0%} more bits gain {np.median(gain[stalled]):.2f} dB. "
                "Something other than the coding limits it, such as a wrong range or matrix, or subsampled chroma."
            )
    return sentences


def reversed_metrics(results: Results) -> list[str]:
    """A sentence for each metric of a user's that most curves show to run against its declared direction."""
    sentences = []
    for metric in (one for one in results.study.metrics if one.reference not in BUILT_IN):
        gains = []
        for curves in (results.curves(label.name) for label in results.study.labels):
            quality = curves.quality[metric.name]
            rows, scored = np.arange(len(quality)), np.isfinite(quality)
            first, last = (
                np.where(scored, curves.rate, np.inf).argmin(axis=1),
                np.where(scored, curves.rate, 0).argmax(axis=1),
            )
            gains.append((quality[rows, last] - quality[rows, first])[(first != last)])
        gain = np.concatenate(gains) * (1 if metric.higher_is_better else -1)
        if 2 * (gain < 0).sum() > len(gain):
            moves, better = ("fall", "lower") if metric.higher_is_better else ("rise", "higher")
            setting = f"higher_is_better = {not metric.higher_is_better}"
            is_program = metric.reference.startswith("{")
            cure = f"set {setting.lower()}" if is_program else f"make it a subclass of evalpipe.Metric with {setting}"
            sentences.append(
                f"the scores of {metric.name} {moves} as the rate rises, on {(gain < 0).sum()} of {len(gain)} curves. "
                f"If {better} is better, {cure}."
            )
    return sentences
