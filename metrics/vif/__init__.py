"""Visual information fidelity, in the wavelet domain and on pixels."""
