"""Ready-made queries. Their parameters are bound, never pasted in."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Recipe:
    purpose: str
    sql: str
    defaults: Mapping[str, str | None] = field(default_factory=dict)
    """Parameters that may be left out. None means any."""
    computed: str = ""
    """The `module:function` that makes its table `_computed` from the folder and the parameters, if SQL cannot."""
    needs: tuple[str, ...] = ()
    """The parameters that this function must be given."""
    resolved: str = ""
    """The `module:function` that makes the SQL's parameters from the folder and the user's."""


def _chosen(*columns: str) -> str:
    return " AND ".join(f"(${column}::VARCHAR IS NULL OR {column} = ${column})" for column in columns)


_METRICS = """unnest(from_json(resolved_study -> 'metrics', '[{"name": "TEXT", "higher_is_better": "BOOL"}]'))"""
# The curve functions want higher to be better, so distortions are negated. Lossless points stay out of fits.
_SIGN = f"""(
    SELECT CASE WHEN bool_and(one.higher_is_better) = false THEN -1 ELSE 1 END
    FROM (SELECT {_METRICS} AS one FROM runs)
    WHERE one.name = $metric
)"""
# RGB metrics are held to the original, whatever planes were coded. Results of release 0.1.0 lack `reads`.
_READS_RGB = """(
    SELECT $metric = 'psnr_rgb' OR coalesce(bool_and(one.reads = 'rgb'), false)
    FROM (SELECT unnest(from_json(resolved_study -> 'metrics', '[{"name": "TEXT", "reads": "TEXT"}]')) AS one FROM runs)
    WHERE one.name = $metric
)"""
_CURVE = (
    f"list(bpp) AS rates, "
    f"list(CASE WHEN NOT lossless THEN {_SIGN} * COLUMNS(lambda name: name = $metric) END) AS qualities"
)


def _comparison(before: str, after: str, keys: str) -> str:
    """Two images of one name are compared only if they have the same pixels, and were scored on the same planes."""
    digest = f"digest || if({_READS_RGB}, '', coalesce(scored_planes, '')) AS yardstick"
    return f"""
        WITH before AS (SELECT {keys}, image, {digest}, {_CURVE} FROM {before} GROUP BY {keys}, image, yardstick),
        after AS (SELECT {keys}, image, {digest}, {_CURVE} FROM {after} GROUP BY {keys}, image, yardstick),
        compared AS (
            SELECT {keys}, image, bd_rate(before.rates, before.qualities, after.rates, after.qualities) AS change
            FROM before FULL JOIN after USING ({keys}, image, yardstick)
        )
        SELECT {keys}, $metric AS metric, avg(change) AS bd_rate_percent, arg_max(image, change) AS worst_image,
            max(change) AS worst_bd_rate_percent, count(change) AS n, count(DISTINCT image) AS "of"
        FROM compared GROUP BY {keys} ORDER BY bd_rate_percent DESC NULLS FIRST, {keys}"""


def _points(schema: str, condition: str) -> str:
    digests = f"(SELECT study, split, image, digest FROM {schema}.images)"
    return f"{schema}.points JOIN {digests} USING (study, split, image) WHERE {condition}"


def _night(which: str) -> str:
    """A night's images are in the record of its run."""
    digests = (
        """(SELECT run_id, unnest(from_json(images, '[{"name": "TEXT", "split": "TEXT", "digest": "TEXT"}]'), """
        "recursive := true) FROM runs) AS known(run_id, image, split, digest)"
    )
    return f"nightly_points JOIN {digests} USING (run_id, split, image) WHERE run_id = ${which}"


_CURVE_KEYS = "split, label, variant"

RECIPES = {
    "best-parameters": Recipe(
        "the settings of each label with the lowest mean BD-rate, among those that cover the most images and qualities",
        f"""
        WITH means AS (
            SELECT study, label, metric, anchor_variant, variant, avg(bd_rate_percent) AS bd_rate_percent,
                count(bd_rate_percent) AS n, avg(overlap) FILTER (bd_rate_percent IS NOT NULL) AS overlap,
                avg(quality_high - quality_low) AS width, avg(quality_low) AS low, avg(quality_high) AS high
            FROM bd WHERE split = 'train' AND {_chosen("study", "label", "metric")} GROUP BY ALL
        ),
        metrics AS (
            SELECT study, one.name AS metric, NOT one.higher_is_better AS falls
            FROM (SELECT study, {_METRICS} AS one FROM runs WHERE is_current)
        ),
        fair AS (
            SELECT * EXCLUDE (width, low, high, falls, top)
            FROM (
                SELECT *, if(falls, -low, high) AS top FROM means LEFT JOIN metrics USING (study, metric)
                QUALIFY n = max(n) OVER (PARTITION BY study, label, metric, anchor_variant)
            )
            WINDOW peers AS (PARTITION BY study, label, metric, anchor_variant)
            QUALIFY width >= 0.5 * median(width) OVER peers
                AND max(top) OVER peers - top <= 0.2 * max(width) OVER peers
        )
        FROM fair
        QUALIFY row_number() OVER (PARTITION BY study, label, metric, anchor_variant ORDER BY bd_rate_percent, variant)
            <= $count::INTEGER
        ORDER BY study, label, metric, anchor_variant, bd_rate_percent""",
        {"study": None, "label": None, "metric": None, "count": "1"},
    ),
    "rate-at-quality": Recipe(
        "the mean rate at which each curve reaches a quality, by PCHIP; n of its images do",
        f"""
        WITH curves AS (
            SELECT study, {_CURVE_KEYS}, {_CURVE} FROM points WHERE {_chosen("study", "label", "image")}
            GROUP BY study, {_CURVE_KEYS}, image
        )
        SELECT study, {_CURVE_KEYS}, avg(bpp) AS bpp, count(bpp) AS n, count(*) AS "of"
        FROM (SELECT *, rate_at(rates, qualities, {_SIGN} * $quality::DOUBLE) AS bpp FROM curves)
        GROUP BY ALL ORDER BY study, split DESC, n DESC, bpp""",
        {"study": None, "label": None, "image": None, "metric": "psnr"},
    ),
    "setting-for-quality": Recipe(
        "each curve's setting for a mean score, with the spread of scores and sizes that it gives over the images",
        "FROM _computed ORDER BY study, bpp_mean NULLS LAST",
        {"study": None, "label": None, "metric": None},
        "workflows.queries.settings:settings_for_quality",
        ("quality",),
    ),
    "worst-images": Recipe(
        "the images on which even a label's best curve has the highest BD-rate",
        f"""
        SELECT study, split, label, metric, image, arg_min(variant, bd.bd_rate_percent) AS variant,
            min(bd.bd_rate_percent) AS bd_rate_percent
        FROM bd WHERE bd.bd_rate_percent IS NOT NULL AND {_chosen("study", "label", "metric")}
        GROUP BY study, split, label, metric, image
        QUALIFY row_number() OVER (PARTITION BY study, split, label, metric
            ORDER BY min(bd.bd_rate_percent) DESC, image) <= $count::INTEGER
        ORDER BY study, split DESC, label, metric, 7 DESC""",
        {"study": None, "label": None, "metric": None, "count": "3"},
    ),
    "compare-studies": Recipe(
        "the BD-rate of each curve of the study `after` against the same curve of `before`",
        _comparison(_points("main", "study = $before"), _points("main", "study = $after"), _CURVE_KEYS),
        {"metric": "psnr"},
    ),
    "compare-folders": Recipe(
        "the BD-rate of each curve of --results against the same curve in the folder --other",
        _comparison(_points("other", _chosen("study")), _points("main", _chosen("study")), f"study, {_CURVE_KEYS}"),
        {"study": None, "metric": "psnr"},
    ),
    "compare-nights": Recipe(
        "the BD-rate of each curve in the night `after` against `before`: commits, dates or run ids; else the last two",
        _comparison(_night("before"), _night("after"), f"study, {_CURVE_KEYS}"),
        {"study": None, "before": None, "after": None, "metric": None},
        resolved="workflows.queries.nights:chosen_nights",
    ),
}


def parameter_names(recipe: Recipe) -> list[str]:
    """Those that must be given come first."""
    names = dict.fromkeys([*re.findall(r"\$(\w+)", recipe.sql), *recipe.needs, *recipe.defaults])
    return sorted(names, key=lambda name: name in recipe.defaults)
