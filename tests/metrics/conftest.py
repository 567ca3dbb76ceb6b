import numpy as np
import pytest
from PIL import Image

from metrics import Picture


def _pair(kind, shape, peak):
    random = np.random.default_rng([*shape, peak])
    x, y = random.integers(0, peak + 1, (2, *shape))
    if kind == "faint":
        y = np.clip(x + random.integers(-1, 2, shape), 0, peak)
    elif kind == "bright":
        x, y = peak - (random.random((2, *shape)) < 0.1)
    elif kind == "shifted":
        x, y = np.full(shape, peak), np.full(shape, peak // 15)
    return Picture(x, peak), Picture(y, peak).samples


@pytest.fixture(scope="session")
def pair():
    """pair(kind, shape, peak) is a seeded reference, and distorted samples: noise, faint, bright or shifted."""
    return _pair


@pytest.fixture(scope="session")
def photo_pair(photos):
    """photo_pair(width, height) is a part of a colour photograph, and the same blurred and made coarser."""
    whole = np.tile(np.asarray(Image.open(photos / "coffee.png")).astype(int), (2, 2, 1))[100:, 200:]

    def cut(width, height):
        x = whole[:height, :width]
        return Picture(x, 255), Picture((x + np.roll(x, 1, 1)) // 16 * 8 + 4, 255)

    return cut
