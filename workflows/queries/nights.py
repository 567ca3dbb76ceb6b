"""Which nights and which metric `compare-nights` is asked for."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from metrics.core.errors import InputError, suggestion
from pipeline.store.folder import ResultFolder
from workflows.queries.engine import query

_LEAST_DIGITS = 4
_NIGHTS = """
    SELECT study, run_id, strftime(time, '%Y-%m-%d') AS date, resolved_study,
        coalesce(codec_commit, '') AS codec_commit, coalesce(runs.commit, '') AS study_commit
    FROM (SELECT DISTINCT study, run_id, time FROM nightly_points) JOIN runs USING (study, run_id)
        LEFT JOIN (SELECT DISTINCT run_id, codec_commit FROM nightly) USING (run_id)
    WHERE $study::VARCHAR IS NULL OR study = $study ORDER BY time"""


def _named(nights: list[Any], parameter: str, given: object) -> Any:
    """The latest night of that run id, commit or date."""
    text = str(given)
    for night in reversed(nights):
        commits = [night.codec_commit, night.study_commit] * (len(text) >= _LEAST_DIGITS)
        if text in (night.run_id, night.date) or any(one.startswith(text) for one in commits):
            return night
    latest = ", ".join(
        f"{one.date} ({(one.codec_commit or one.study_commit)[:12] or one.run_id})" for one in nights[-3:]
    )
    raise InputError(
        f"{parameter}: no night with points has the run id, commit or UTC date {text!r}. The latest are {latest}."
    )


def _metrics(night: Any) -> list[str]:
    return [one["name"] for one in json.loads(night.resolved_study)["metrics"]]


def chosen_nights(results: Path | str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    study, before, after, metric = (parameters[name] for name in ("study", "before", "after", "metric"))
    has_any = ResultFolder(results).files("nightly_points")
    if not (nights := list(query(_NIGHTS, results, {"study": study}).itertuples()) if has_any else []):
        raise InputError(f"{results} has no night{f' of the study {study!r}' * bool(study)}. Run `evalpipe nightly`.")
    later = nights[-1] if after is None else _named(nights, "after", after)
    own = [one for one in nights if one.study == later.study]
    if before is None and own[0] is later:
        raise InputError(f"{later.study} has no night before {later.run_id} to compare it with.")
    is_run_id = any(one.run_id == before for one in nights)
    earlier = own[own.index(later) - 1] if before is None else _named(nights if is_run_id else own, "before", before)
    shared = [name for name in _metrics(later) if name in _metrics(earlier)]
    metric = metric or next(iter(["psnr"] if "psnr" in shared else shared), "")
    if metric not in shared:
        raise InputError(f"the two nights do not both have the metric {metric!r}. {suggestion(metric, shared)}")
    return {"before": earlier.run_id, "after": later.run_id, "metric": metric}
