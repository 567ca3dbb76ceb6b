"""PSNR, of the luma and of colour planes."""
