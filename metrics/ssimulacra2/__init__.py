"""SSIMULACRA2, version 2.1 (Sneyers, 2023), as libjxl computes it."""
