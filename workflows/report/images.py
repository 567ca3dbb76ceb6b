"""The report image by image: tables, worst cases and crops."""

import pandas as pd

from workflows.render.content import Notice, Part, Section, Table, Widget
from workflows.render.page import data_address
from workflows.report.findings import Findings
from workflows.report.plots import file_name

_WORST_OF_EACH = 3
_EQUAL_RATE = 0.03


def _by_image(found: Findings, split: str, metric: str, rows: pd.DataFrame, first: bool) -> Table:
    images = pd.Index([image.name for image in found.results.images(split)], name="image")
    values = {
        curve: own.set_index("image")["bd_rate_percent"].reindex(images).to_numpy()
        for curve, own in rows.groupby(["label", "variant"], sort=False)
    }
    shown = pd.DataFrame(dict(enumerate([images, *values.values()])))
    names = [found.title(*curve) for curve in values]
    shown.columns = ["image", *(f"{name} " if name == "image" else name for name in names)]
    return Table(
        file_name("bd_by_image", split, metric),
        f"BD-rate in % at equal {metric} against {found.title(found.anchor)}, on {found.images_text(split)}",
        rows.drop(columns="curve"),
        found.conventions(),
        shown,
        dict.fromkeys(shown.columns[1:], "+.2f"),
        folded=not first,
    )


def _worst_cases(found: Findings) -> Table:
    """For each curve and metric, the images where it does worst."""
    keys = ["split", "label", "variant", "metric"]
    rows = found.by_image.dropna(subset="bd_rate_percent")
    rows = rows.assign(mean_bd_rate_percent=rows.groupby(keys)["bd_rate_percent"].transform("mean"))
    each = _WORST_OF_EACH if len(found.results.images()) >= 4 * _WORST_OF_EACH else 1
    rows = rows.sort_values("bd_rate_percent", ascending=False, kind="stable").groupby(keys).head(each)
    headings = {"bd_rate_percent": "BD-rate %", "mean_bd_rate_percent": "mean of all images"}
    columns = ["split"] * (len(found.results.splits) > 1) + ["image", "curve", "metric", *headings, "overlap"]
    shown = rows[columns].rename(columns=headings)
    if rows["warning"].notna().any():
        shown["warning"] = rows["warning"].fillna("")
    return Table(
        "worst_cases",
        "The worst cases",
        rows.drop(columns="curve"),
        f"For each curve and metric, the {'image' if each == 1 else f'{each} images'} with the highest BD-rate.",
        shown,
        {**dict.fromkeys(headings.values(), "+.2f"), "overlap": ".0%"},
    )


def image_section(found: Findings) -> Section:
    groups = found.by_image.groupby(["split", "metric"], sort=False)
    tables = [_by_image(found, split, metric, rows, index == 0) for index, ((split, metric), rows) in enumerate(groups)]
    if found.by_image["bd_rate_percent"].notna().any():
        tables.insert(0, _worst_cases(found))
    return Section("By image", ["Click a heading to sort.", *tables] if tables else [])


def _tile(found: Findings, row: pd.Series) -> dict[str, object]:
    picture = {"address": data_address("png", row["png"]), "width": 2 * int(row["width"])}
    if pd.isna(row["label"]):
        return picture | {"name": "original", "lines": ["luma" if row["color"] == "luma" else "colour"]}
    facts = f"{row['bpp']:.3f} bpp"
    if abs(excess := row["bpp"] / row["target_bpp"] - 1) > _EQUAL_RATE:
        facts += f" ({excess:+.0%})"
    if pd.notna(row["score"]):
        facts += f", {row['metric']} {row['score']:#.4g} {found.metrics[row['metric']].unit}"
    return picture | {"name": found.title(row["label"], row["variant"]), "lines": [facts, row["setting"]]}


def crop_section(found: Findings) -> Section:
    crops = found.results.table("crops")
    parts: list[Part] = []
    for image, rows in [] if crops is None else crops.groupby("image", sort=False):
        made, target = rows[rows["png"].notna()], rows["target_bpp"].max()
        if made["label"].notna().any():
            where = made.iloc[0]
            title = f"{image} at {target:.3f} bpp"
            place = f"{where['width']}×{where['height']} pixels from x = {where['x']}, y = {where['y']}"
            tiles = [_tile(found, row) for _, row in made.iterrows()]
            parts.append(Widget(__package__, "crops.html", {"title": title, "place": place, "tiles": tiles}))
        if len(off := made[(made["bpp"] / target - 1).abs() > _EQUAL_RATE]):
            limits = off["limit"] if "limit" in off else ["it was not searched for"] * len(off)
            causes = (
                f"{found.title(*curve)}: {limit}"
                for *curve, limit in zip(off["label"], off["variant"], limits, strict=True)
            )
            parts.append(Notice(f"The rates differ on {image}. {'; '.join(causes)}."))
        for row in rows[rows["png"].isna()].itertuples():
            name = "the original" if pd.isna(row.label) else found.title(row.label, row.variant)
            parts.append(Notice(f"No crop of {name} on {image}: {row.reason}"))
    lead = "The busiest region of each original, at twice its size. Rates and scores are those of the whole image."
    return Section("Crops", [lead, *parts] if parts else [])
