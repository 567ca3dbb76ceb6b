import struct
from functools import lru_cache

import torch
from compressai.ops import compute_padding
from compressai.utils.eval_model.__main__ import load_checkpoint
from torch.nn.functional import pad


class Hyperprior:
    def setup(self, device: str) -> None:
        self.net = lru_cache(1)(lambda arch, checkpoint: load_checkpoint(arch, False, checkpoint).to(device))
        self.tensor = lambda rgb: torch.from_numpy(rgb).permute(2, 0, 1).contiguous()[None].to(device) / 255

    def encode(self, picture, params: dict) -> bytes:
        x = pad(self.tensor(picture.samples), compute_padding(picture.height, picture.width, min_div=64)[0])
        (y,), (z,) = torch.no_grad()(self.net(**params).compress)(x)["strings"]
        return struct.pack("<HHI", picture.height, picture.width, len(y)) + y + z

    def decode(self, stream: bytes, params: dict) -> torch.Tensor:
        h, w, n = struct.unpack_from("<HHI", stream)
        coded = [[stream[8 : 8 + n]], [stream[8 + n :]]], (-(-h // 64), -(-w // 64))
        x = pad(torch.no_grad()(self.net(**params).decompress)(*coded)["x_hat"], compute_padding(h, w, min_div=64)[1])
        return (255 * x[0].permute(1, 2, 0)).clamp(0, 255).round().byte().cpu()
