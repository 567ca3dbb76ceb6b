"""The metrics that libvmaf computes, through FFmpeg's filter of that name."""
