"""PSNR-HVS and PSNR-HVS-M."""
