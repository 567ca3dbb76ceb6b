import numpy as np
import pytest
from PIL import Image

from codec.registry import get_codec
from metrics.core.picture import Picture


@pytest.fixture(scope="session")
def ltw():
    return get_codec("ltw")


@pytest.fixture(scope="session")
def camera(photos):
    return Picture(np.asarray(Image.open(photos / "camera.png").convert("L")), 255)


@pytest.fixture(scope="session")
def crops(photos):
    """Small pictures of odd sizes, one of each kind."""
    color = np.asarray(Image.open(photos / "astronaut.png").convert("RGB"))[40:141, 150:297]
    wide = color.astype(np.int64)
    return {
        "grey": Picture(color, 255).luma(),
        "color": Picture(color, 255),
        "grey16": Picture(wide * 257, 65535).luma(),
        "color10": Picture(wide * 4, 1023),
    }
