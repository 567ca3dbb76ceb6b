"""Butteraugli (Alakuijala et al.), as libjxl 0.12 computes it for a display of 80 cd/m²."""
