from types import SimpleNamespace

import pandas as pd

from pipeline.tables.summary import bd_summary


def test_a_large_grid_shows_its_best_in_training_and_only_its_estimate_on_test_images():
    rows = [
        {"split": split, "variant": f"x={x}", "bd_rate_percent": -float(x)}
        for split in ("train", "test")
        for x in range(13)
    ]
    same = dict.fromkeys(["label", "anchor", "anchor_variant", "metric", "method", "scale"], "a")
    bd = pd.DataFrame(rows).assign(**same, bd_quality=0.1, overlap=1.0, quality_low=30, quality_high=40, warning=None)
    study = SimpleNamespace(metrics=[SimpleNamespace(name="a", higher_is_better=True)])
    run = SimpleNamespace(resolved_study=study, images=[SimpleNamespace(split=split) for split in ("train", "test")])
    summary = bd_summary(run, bd, pd.DataFrame([same | {"variant": "x=5"}]))
    assert summary[["split", "variant", "best_of"]].to_numpy().tolist() == [["train", "x=12", 13], ["test", "x=5", 1]]
    assert "index" not in summary
