import numpy as np


class Entropy:
    def estimate(self, picture, params):
        levels = picture.samples // params["step"]
        counts = np.unique(levels, return_counts=True)[1]
        bits = -(counts * np.log2(counts / levels.size)).sum()
        return bits, np.minimum(levels * params["step"] + params["step"] // 2, picture.peak)
