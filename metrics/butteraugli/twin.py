"""The mathematics of Butteraugli, in plain float64 NumPy and SciPy. Tests hold the kernels to this."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from metrics.butteraugli import tables
from metrics.core.light import halved, linear_planes
from metrics.core.picture import Picture

Plane = NDArray[Any]


def _blur(planes: Plane, use: str) -> Plane:
    """Taps outside the picture are left out, except for adaptation, which mirrors it."""
    taps, mode = tables.taps(use), "reflect" if use == "adaptation" else "constant"
    for axis in (-1, -2):
        planes = np.divide(*(ndimage.correlate1d(own, taps, axis, mode=mode) for own in (planes, np.ones_like(planes))))
    return planes


def _shrink(v: Plane, w: float) -> Plane:
    return np.asarray(v - v.clip(-w, w))


def _grow(v: Plane, w: float) -> Plane:
    return np.asarray(v + v.clip(-w, w))


def _limit(v: Plane, w: float) -> Plane:
    return np.asarray(v.clip(-w, w) + tables.LIMIT_SLOPE * _shrink(v, w))


def _bands(light: Plane) -> dict[str, Plane]:
    biases, (a, b, c) = np.reshape(tables.CONE_BIASES, (3, 1, 1)), tables.GAMMA
    q, p = (
        np.tensordot(tables.CONES, tables.LUMINANCE * own, 1) + biases for own in (light, _blur(light, "adaptation"))
    )
    long, medium, short = np.maximum(q * np.maximum((a * np.log(p + b) + c) / p, 1e-4), biases)
    planes = np.array([long - medium, long + medium, short])
    low = _blur(planes, "low")
    middle = _blur(planes - low, "middle")
    top_x, top_y, _ = planes - low - middle
    top_x *= tables.SUPPRESSED + (1 - tables.SUPPRESSED) * 46 / (46 + top_y**2)
    high_x, high_y = _blur(top_x, "high"), _limit(_blur(top_y, "high"), tables.HIGH_LIMIT)
    low[2] -= tables.BLUE_FROM_Y * low[1]
    bands = {f"lf_{name}": gain * own for name, gain, own in zip("xyb", tables.LOW_GAINS, low, strict=True)}
    bands |= {"mf_x": _shrink(middle[0], 0.29), "mf_y": _grow(middle[1], 0.1), "mf_b": middle[2]}
    bands |= {"hf_x": _shrink(high_x, 1.5), "uf_x": _shrink(top_x - high_x, 0.04), "hf_y": _grow(2.155 * high_y, 0.132)}
    bands["uf_y"] = tables.TOP_GAIN * _limit(top_y - high_y, tables.TOP_LIMIT)
    busy = np.hypot(2.5 * (bands["uf_x"] + bands["hf_x"]), 0.4 * (bands["uf_y"] + bands["hf_y"]))
    roots = [np.sqrt(tables.ACTIVITY_GAIN * (own + tables.ACTIVITY_BIAS)) for own in (busy, 0)]
    return bands | {"activity": _blur(roots[0] - roots[1], "mask")}


def _at(plane: Plane, row: int, column: int, outside: float = 0) -> Plane:
    padded = np.pad(plane, 4, constant_values=outside)
    return padded[4 + row : 4 + row + plane.shape[0], 4 + column : 4 + column + plane.shape[1]]


def _outside(x: Plane, y: Plane, low: float, high: float) -> Plane:
    z = np.where(x >= 0, y, -y)
    return np.asarray(np.maximum(low * np.abs(x) - z, 0) - np.maximum(z - high * np.abs(x), 0))


def _one_scale(reference: Plane, distorted: Plane) -> Plane:
    xs, ys = _bands(reference), _bands(distorted)
    activity = xs["activity"]
    near = [_at(activity, row, column, np.inf) for row in (-3, 0, 3) for column in (-3, 0, 3)]
    masking = np.tensordot([0.45, 0.3, 0.25], np.sort([*near, 2 * activity, 2 * activity], axis=0)[:3], 1)
    errors = {"ac": 10 * (activity - ys["activity"]) ** 2, "dc": np.zeros_like(activity)}
    for name, weight in tables.POINT_WEIGHTS.items():
        square = (xs[name] - ys[name]) ** 2
        own = 0.8 * (square + _outside(xs[name], ys[name], 0.4, 1) ** 2) if name.startswith("hf") else square
        errors["dc" if name.startswith("lf") else "ac"] += weight * own
    for name, term in tables.LINE_TERMS.items():
        x, y = xs[name], ys[name]
        factor = term.norm * term.gain * np.sqrt(term.weight) / (8.5 * (term.norm + (np.abs(x) + np.abs(y)) / 2))
        d = factor * (0.5**0.5 * (x - y) + 0.33**0.5 * np.where(x >= 0, 1, -1) * _outside(x, y, 0.55, 1.05))
        errors["ac"] += sum((d + sum(_at(d, r, c) + _at(d, -r, -c) for r, c in line)) ** 2 for line in term.lines)
    masks = zip((tables.AC_MASK, tables.DC_MASK), errors.values(), strict=True)
    return np.asarray(
        np.sqrt(sum((tables.GLOBAL_SCALE * (1 + a / (b * masking + c))) ** 2 * own for (a, b, c), own in masks))
    )


def distance_map(reference: Picture, distorted: Picture) -> Plane:
    lights = linear_planes(reference), linear_planes(distorted)
    whole = _one_scale(*lights)
    if min(whole.shape) < tables.LEAST_SIDE_FOR_TWO_SCALES:
        return whole
    half = _one_scale(*map(halved, lights)).repeat(2, 0).repeat(2, 1)
    return 0.85 * whole + 0.5 * half[: reference.height, : reference.width]
