"""The lower-tree wavelet codec, after PE_LTW and PETW (Martínez-Rach et al.)."""
