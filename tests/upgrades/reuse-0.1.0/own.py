import numpy as np

from codec import get_codec


class Coarse(type(get_codec("ltw"))):
    name = "coarse"


def closeness(reference, distorted):
    return -np.abs(reference.samples.astype(int) - distorted.samples).mean()
