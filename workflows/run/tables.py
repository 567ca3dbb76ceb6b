"""The tables that are derived from a study's points."""

from functools import partial

from pipeline.compare.bd import BD_SCHEMA, bd_table
from pipeline.compare.means import MEANS_SCHEMA, bd_of_means
from pipeline.store.schema import TRAIN
from pipeline.tables.publish import publish_table
from pipeline.tables.results import Results
from workflows.tuning.gains import GAINS_SCHEMA, gains_table
from workflows.tuning.optima import ESTIMATES_SCHEMA, OPTIMA_SCHEMA, Optima, estimates_table, find_optima, optima_table
from workflows.tuning.space import spaces

DERIVED_SCHEMAS = {
    "bd": BD_SCHEMA,
    "bd_of_means": MEANS_SCHEMA,
    "optima": OPTIMA_SCHEMA,
    "estimates": ESTIMATES_SCHEMA,
    "gains": GAINS_SCHEMA,
}


def optima_by_split(results: Results) -> dict[str, list[Optima]]:
    """The optima on every split where the grids ran."""
    study = results.study
    return {
        split: [
            optima
            for space in spaces(study)
            for optima in find_optima(study, space, partial(results.curves, split=split))
        ]
        for split in results.splits
        if split == TRAIN or study.tuning.full_test_grid
    }


def publish_derived_tables(results: Results) -> None:
    optima = optima_by_split(results)
    frames = {
        "bd": bd_table(results),
        "bd_of_means": bd_of_means(results),
        "optima": optima_table(results.study, optima),
        "estimates": estimates_table(optima[TRAIN]),
        "gains": gains_table(results, optima, optima[TRAIN]),
    }
    for name, frame in frames.items():
        publish_table(results.folder, name, results.study.name, frame, DERIVED_SCHEMAS[name], results.run.run_id)
