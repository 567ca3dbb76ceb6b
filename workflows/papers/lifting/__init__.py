"""Cagnazzo and Pesquet-Popescu, "Perceptual impact of transform coefficients quantization for adaptive lifting"."""

from pipeline.study.model import Study
from pipeline.tables.results import Results
from workflows.papers.lifting.figures import saliency_plots, ssim_plots
from workflows.papers.lifting.tables import ALLOCATIONS, allocation_labels, estimate_table, gain_tables, namesakes
from workflows.render.content import Part, Section


def check(study: Study) -> list[str]:
    problems = [
        f'it needs a label of one curve with transform = "adaptive" and allocation = "{allocation}".'
        for allocation in ALLOCATIONS
        if allocation not in allocation_labels(study)
    ]
    if not {"psnr", "ssim"} <= {metric.name for metric in study.metrics}:
        problems.append("it needs the metrics psnr and ssim.")
    return problems


def sections(results: Results) -> list[Section]:
    shared = namesakes(results)
    parts: list[Part] = [
        'Our figures beside those of Cagnazzo and Pesquet-Popescu, "Perceptual impact of transform coefficients '
        'quantization for adaptive lifting schemes". Δ1 is what subband weights gain over an allocation by variances '
        "alone, and Δ2 what saliency adds to that.",
        "The paper does not give its edge detector, masking constants, code blocks, entropy coder, number of levels or "
        "rates, so ours are our own and were not fitted to its tables. Δ1 grows with the number of levels, of which we "
        "have six: in theory it is 4.8 dB at high rates, and 3.1 dB with four. Δ2 depends on the masking constants.",
        *gain_tables(results, shared),
        *ssim_plots(results, shared),
        *saliency_plots(results),
        *estimate_table(results),
    ]
    return [Section("The adaptive-lifting paper", parts)]
