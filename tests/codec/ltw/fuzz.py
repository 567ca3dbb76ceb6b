"""Decode mangled streams whose checksums are valid: NUMBA_BOUNDSCHECK=1 python fuzz.py [ROUNDS [SEED]].

It prints how many were decoded and how many refused. Any other outcome is a traceback.
"""

import sys
from dataclasses import replace

import numpy as np
import pytest

from codec.ltw.decoder import decode
from codec.ltw.entropy.coder import EntropyCoder
from codec.ltw.quantizer.dead_zone import MAX_STEP, Quantizer
from codec.ltw.spatial.encoders import open_encoder
from codec.ltw.spatial.scheme import Scheme
from codec.ltw.spatial.step_map import StepMap
from codec.ltw.stream import CodedMap, StreamError
from codec.ltw.transform.layout import layout_of
from metrics.core.picture import Picture
from metrics.saliency.metric import Masking

SCHEMES = [Scheme()] * 4 + [Scheme(allocation="saliency", masking=Masking()), Scheme(16, 0.4, "weights")]


def random_stream(random):
    height, width = (int(2 ** random.uniform(0, 6.5)) for _ in range(2))
    shape = (height, width, 3) if random.random() < 0.2 else (height, width)
    samples = random.integers(0, 256, shape) * (random.random(shape) < random.choice([0.01, 1]))
    quantizer = Quantizer(2 ** random.uniform(-12, 9), random.uniform(-1, 1), "none")
    encoder = open_encoder(Picture(samples, 255), SCHEMES[random.integers(len(SCHEMES))])
    return encoder.code(quantizer, *map(bool, random.integers(2, size=2)))


def mangled(stream, random):
    payload = bytearray(stream.payload)
    for _ in range(random.integers(1, 4)):
        payload[random.integers(len(payload))] = random.integers(256)
    height, width = random.integers(1, 70, 2).tolist()
    yield replace(stream, payload=bytes(payload))
    yield replace(stream, payload=stream.payload[: random.integers(len(payload))])
    yield replace(stream, payload=random.bytes(random.integers(300)))
    yield replace(stream, payload=stream.payload[:1] + b"\xff" * random.integers(300))
    yield replace(stream, frame=replace(stream.frame, height=height, width=width))
    yield replace(stream, quantizer=Quantizer(MAX_STEP, -8.0, "2017"))
    yield replace(stream, edge_threshold=int(random.integers(256)))
    side = int(random.choice([0, 1, 2, 6, 32, 65_534, 1 << 30]))
    yield replace(stream, step_map=CodedMap(side, random.bytes(random.integers(40))))
    # A map that reads well, with offsets of any size, under the largest step.
    frame = stream.frame
    shapes = [
        (frame.channels, 3 * layout_of(frame.height, frame.width).levels),
        (-(-frame.height // 6), -(-frame.width // 6)),
    ]
    bands, blocks = (random.choice([-128, 0, 127], shape).astype(np.int8) for shape in shapes)
    yield replace(stream, step_map=StepMap(bands, 6, blocks).pack(), quantizer=Quantizer(MAX_STEP, -8.0, "none"))


def main(rounds=300, seed=0):
    # The run proves nothing unless the checks are on, inside the helpers too.
    coder = EntropyCoder(layout_of(9, 9), 1)
    payload = coder.encode(np.ones((1, 81), np.int32), sign_coding=True)
    with pytest.raises(IndexError):
        coder.decode(payload, np.empty((1, 80), np.int32), sign_coding=True)
    random = np.random.default_rng(seed)
    decoded = refused = 0
    for _ in range(rounds):
        for stream in mangled(random_stream(random), random):
            try:
                decode(stream.pack(random.random()))
                decoded += 1
            except StreamError:
                refused += 1
    print(decoded, refused)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
