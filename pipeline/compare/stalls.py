"""Curves whose quality stops rising while their rate grows: the mark of a loss that no coding causes."""

import numpy as np

from pipeline.tables.results import Results

# A sound codec gains 3 to 6 dB of PSNR for twice the bits, and seldom under 2.
_LEAST_DB_A_DOUBLING = 1.0
_LEAST_RATE_RATIO = 1.3


def stalled_curves(results: Results) -> list[str]:
    """A sentence for each label of which over half the curves stall, in the first PSNR of the study."""
    metric = next((one.name for one in results.study.metrics if one.unit == "dB" and one.higher_is_better), None)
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
