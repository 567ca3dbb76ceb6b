"""Bjontegaard deltas and other numbers read from rate-distortion curves. Higher quality is better throughout."""

from metrics.bjontegaard.bootstrap import bootstrap_interval
from metrics.bjontegaard.curves import Method, mean_quality, quality_at, rate_at, to_decibels
from metrics.bjontegaard.deltas import Delta, Deltas, compare_batch, compare_curves
from metrics.bjontegaard.points import point_differences
from metrics.bjontegaard.scale import QualityScale

__all__ = [
    "Delta",
    "Deltas",
    "Method",
    "QualityScale",
    "bootstrap_interval",
    "compare_batch",
    "compare_curves",
    "mean_quality",
    "point_differences",
    "quality_at",
    "rate_at",
    "to_decibels",
]
