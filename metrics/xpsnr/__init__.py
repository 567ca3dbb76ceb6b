"""XPSNR (Helmrich et al. 2020) of one picture, as FFmpeg's filter computes it with no temporal term."""
