"""WPSNR, and the QP adaptation that its weights give."""
