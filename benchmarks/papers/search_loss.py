"""What `--search` loses against the full grid, replayed on a full grid's stored points, so nothing is encoded.

python -m benchmarks.papers.search_loss RESULTS [STUDY]. Target: within 0.02 points of
rate of the full grid's optima on average.
"""

import argparse
from itertools import groupby

import numpy as np

from codec.registry import get_codec
from pipeline.store.schema import TRAIN
from pipeline.tables.results import Results
from workflows.tuning.gains import compare_settings
from workflows.tuning.optima import find_optima
from workflows.tuning.search import search_for
from workflows.tuning.space import baselines, spaces, variant_names


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results")
    parser.add_argument("study", nargs="?", default="deadzone")
    arguments = parser.parse_args()
    results = Results(arguments.results, arguments.study)
    space, baseline = spaces(results.study)[0], baselines(results.study)[0]
    curves = results.curves(space.label.name)
    points = np.isfinite(curves.rate).sum(axis=1)
    asked, losses = 0, []
    for mode, group in groupby(find_optima(results.study, space, results.curves), lambda optima: optima.mode):
        targets, grid = list(group), space.grid(mode)
        scores = np.array([optima.ranking.score for optima in targets])
        for image, rows in enumerate(curves.rows(variant_names(grid))):
            search = search_for(space, get_codec(space.label.codec).cheap_parameters)
            wanted = search.start()
            while len(wanted):
                wanted = search.advance(scores[:, image])
            asked += points[rows[search.asked]].sum()
            scores[:, image, ~search.asked] = np.nan
        for optima, seen in zip(targets, np.nan_to_num(scores, nan=-np.inf), strict=True):
            full, found = (
                compare_settings(
                    results, TRAIN, optima, chosen, baseline, [space.baseline_setting(mode, baseline)] * len(chosen)
                )
                for chosen in (optima.settings, [grid[best] for best in seen.argmax(axis=1)])
            )
            losses.append(full["area_saving_percent"] - found["area_saving_percent"])
    training = len(results.points(["bpp"], split=TRAIN))
    fewer = training / (training - points.sum() + asked)
    print(f"{len(curves.images)} training images: {fewer:.2f} times fewer points, the other labels' included")
    print(f"points lost against {baseline.name}: mean {np.nanmean(losses):.3f}, largest {np.nanmax(losses):.2f}")
    print(f"mean of the absolute differences: {np.nanmean(np.abs(losses)):.3f}")


if __name__ == "__main__":
    main()
