"""Run in an environment with CompressAI: write q1.pth to q4.pth, from a seeded model trained on a photograph."""

import sys
from pathlib import Path

import torch
from compressai.models import ScaleHyperprior
from compressai.utils.eval_model.__main__ import read_image

torch.manual_seed(0)
photo, net = read_image(Path(sys.argv[1]))[None], ScaleHyperprior(16, 24)
optimizer = torch.optim.Adam(net.parameters(), 2e-3)
for _ in range(int(sys.argv[2])):
    top, left = (int(torch.randint(side - 64, ())) for side in photo.shape[2:])
    x = photo[..., top : top + 64, left : left + 64]
    out = net(x)
    bpp = -sum(torch.log2(one).sum() for one in out["likelihoods"].values()) / 64**2
    optimizer.zero_grad()
    (bpp + 2000 * (out["x_hat"] - x).square().mean() + net.aux_loss() / 100).backward()
    torch.nn.utils.clip_grad_norm_(net.parameters(), 1)
    optimizer.step()

# Scaling the latents moves one model along a curve.
for number, gain in enumerate((0.25, 0.5, 1, 2), 1):
    weights = {name: value.clone() for name, value in net.state_dict().items()}
    for name, factor in (("g_a.6.weight", gain), ("g_a.6.bias", gain), ("g_s.0.weight", 1 / gain)):
        weights[name] *= factor
    torch.save({"state_dict": weights}, f"q{number}.pth")
