"""Claypoole's adaptive transform, which both `ltw` and the metric `d3` are defined on."""
