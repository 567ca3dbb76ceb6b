"""The metrics of JPEG AI's quality framework, but for its VMAF, which is among those of `metrics.libvmaf`."""
