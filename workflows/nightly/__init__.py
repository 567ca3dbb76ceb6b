"""The nightly regression: tonight's points against an accepted baseline, and the history of such nights."""
