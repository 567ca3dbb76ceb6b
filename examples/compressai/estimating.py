"""The same models by their likelihoods, as CompressAI's --entropy-estimation has them."""

import torch
from adapter import Hyperprior
from compressai.ops import compute_padding
from torch.nn.functional import pad


class Estimated:
    """It makes no stream, so its rates are marked as estimates."""

    setup = Hyperprior.setup

    @torch.no_grad()
    def estimate(self, picture, params: dict) -> tuple:
        padding, unpadding = compute_padding(picture.height, picture.width, min_div=64)
        out = self.net(**params)(pad(self.tensor(picture.samples), padding))
        bits = -sum(torch.log2(likelihoods).sum() for likelihoods in out["likelihoods"].values())
        return bits, (255 * pad(out["x_hat"], unpadding)[0].permute(1, 2, 0)).clamp(0, 255).round().byte().cpu()


class Both(Hyperprior, Estimated):
    """Its rates are those of its streams, and a run says how far they are from the estimates."""
