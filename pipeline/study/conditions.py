"""What a study's numbers are numbers of, in a few sentences that stand beside them."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from codec.scaling import FILTER_NAMES
from metrics.core.yuv.format import PixelFormat
from pipeline.images.files import FLATTENED
from pipeline.study.model import Label, MetricInfo, Study
from pipeline.study.sources import SourceImage
from pipeline.text.phrases import counted, first_few

_MOST_LABELS = 8
_SUBSAMPLING_CODECS = ("jpeg", "avif", "hevc")
_PLANAR = {"y4m", "y4m420", "yuv"}


def yardstick(image: SourceImage, label: Label, metric: MetricInfo) -> str:
    """What a metric compares a label's output with. Scores can be set against each other only where this is equal."""
    planes = image.scored_on(label)
    if metric.reads not in ("luma", "chroma") or (planes is None and image.peak < 255):
        return ""
    own = planes or PixelFormat("444", image.peak.bit_length(), "bt601", "full")
    if metric.reads == "chroma":
        return str(own)
    is_grey = image.planes is not None or image.channels == 1
    matrix = "" if is_grey else "bt601 " if label.color == "luma" else f"{own.matrix} "
    return f"{own.bits}-bit {matrix}{own.range}-range luma"


def _ratio(chroma: str) -> str:
    return ":".join(chroma.replace(":", ""))


def _own_chroma(label: Label) -> str:
    """The chroma formats that a codec makes of RGB, as far as its parameters tell."""
    if label.codec in _SUBSAMPLING_CODECS:
        return " and ".join(sorted(set(map(_ratio, label.values("subsampling")))))
    if label.codec == "webp":
        return " and ".join(
            sorted({"4:4:4" if lossless == "true" else "4:2:0" for lossless in label.values("lossless")})
        )
    if label.codec == "command":
        formats = label.values("input_format")
        return "4:2:0" if formats == {"y4m420"} else "4:4:4" if formats == {"y4m"} else "left to the codec"
    return "4:4:4" if label.codec in ("ltw", "jpeg2000", "htj2k", "jxl") else "left to the codec"


def _passes_planes(label: Label) -> bool:
    files = label.values("input_format") | label.values("output_format")
    return label.codec == "hevc" or (label.codec == "command" and files <= _PLANAR)


def _colors(study: Study, images: Sequence[SourceImage]) -> Iterator[str]:
    colored = [image for image in images if image.channels == 3]
    grey = [label.name for label in study.labels if label.color == "luma"]
    if not colored:
        yield "Coded in grey, as the images are."
        return
    if grey:
        who = f" for {first_few(grey, _MOST_LABELS)}" * (len(grey) < len(study.labels))
        count = counted(len(colored), "colour image")
        yield f'Coded in grey{who}: only the luma of {count}. For colour, set color = "ycbcr".'
    formats = defaultdict(list)
    for label in (label for label in study.labels if label.color != "luma"):
        given = (image.scored_on(label) if _passes_planes(label) else None for image in colored)
        formats[" and ".join(sorted({_ratio(own.chroma) if own else _own_chroma(label) for own in given}))].append(
            label.name
        )
    if formats:
        parts = (f"{chroma} for {first_few(names, _MOST_LABELS)}" for chroma, names in formats.items())
        yield f"Coded in colour. Chroma: {'; '.join(parts)}."


def _planes(study: Study, images: Sequence[SourceImage]) -> Iterator[str]:
    if own := sorted({str(image.planes) for image in images if image.planes}):
        yield f"YUV files are scored on their own planes, read as {first_few(own, 3, '; ')}."
    made, detours, enlarged = defaultdict(list), [], []
    for label in study.labels:
        formats = sorted({str(planes) for image in images if not image.planes and (planes := image.scored_on(label))})
        if formats:
            made[first_few(formats, 3, " and ")].append(label.name)
        if any(image.given_as(label.color, label.conversion) for image in images):
            detours += [label.name] * (
                not _passes_planes(label) and (":" not in label.codec or bool(label.options.python))
            )
        elif _passes_planes(label) and label.color != "luma" and _own_chroma(label) != "4:4:4":
            enlarged.append(label.name)
    for text, names in made.items():
        who = first_few(names, _MOST_LABELS)
        yield f"Converted to {text} for {who}, and scored on those planes; RGB metrics use the original."
    if detours:
        who = first_few(detours, _MOST_LABELS)
        yield f"RGB goes in or comes out for {who}, so the scores of planes include that conversion."
    if enlarged and any(metric.reads == "chroma" for metric in study.metrics):
        yield (
            f"The chroma of {first_few(enlarged, _MOST_LABELS)} is scored at full size after a trip through RGB, "
            "and so reads lower than in the encoder's log. To score its own planes, set options.pixel_format."
        )


def _peaks(study: Study, images: Sequence[SourceImage]) -> Iterator[str]:
    names = [
        one.name for one in study.metrics if re.fullmatch(r"psnr(_(y|cb|cr|ycbcr)(_1411)?(_ctc)?)?", one.reference)
    ]
    weights = [f"{name} {'14:1:1' if '1411' in name else '6:1:1'}" for name in names if "ycbcr" in name]
    if weights:
        yield f"The dB values of Y, Cb and Cr are weighted: {', '.join(weights)}."
    depths = {
        (own.bits if (own := image.scored_on(label)) else image.peak.bit_length())
        for image in images
        for label in study.labels
    }
    peaks = defaultdict(list)
    for name in names if max(depths, default=8) > 8 else ():
        peaks["255 << (bits - 8)" if name.endswith("_ctc") else "2^bits - 1"].append(name)
    if peaks:
        yield f"The peak is {'; '.join(f'{peak} in {first_few(own)}' for peak, own in peaks.items())}."


def _unlike_planes(study: Study, images: Sequence[SourceImage]) -> Iterator[str]:
    kinds = list({(image.channels, image.peak, image.planes): image for image in images}.values())
    anchor, unlike = study.label(study.anchor), defaultdict(list)
    for label in study.labels:
        metrics = [
            one.name
            for one in study.metrics
            if any(yardstick(image, label, one) != yardstick(image, anchor, one) for image in kinds)
        ]
        if metrics:
            unlike[first_few(metrics)].append(label.name)
    for metrics_text, names in unlike.items():
        yield (
            f"Not compared by {metrics_text}: {first_few(names, _MOST_LABELS)} and the anchor {anchor.name} are scored "
            "against different planes. Give them the same options.pixel_format, or use an RGB metric such as psnr_rgb."
        )


def _scales(study: Study, images: Sequence[SourceImage]) -> Iterator[str]:
    scaled = defaultdict(list)
    for label in (label for label in study.labels if min(label.options.scale or [1]) < 1):
        scaled[FILTER_NAMES[label.options.filter]].append(label.name)
    for name, labels in scaled.items():
        yield (
            f"Below a scale of 1, images are shrunk and enlarged by a {name} filter for "
            f"{first_few(labels, _MOST_LABELS)}. Rates "
            "and scores are of the full size, and times leave the resizing out."
        )
    for label in (label for label in study.labels if label.pooled):
        yield f"{label.name} is a hull: the best of its {' and '.join(label.pooled)}, for each image and metric."


def conditions(study: Study, images: Sequence[SourceImage]) -> list[str]:
    """Grey or colour, the chroma formats, conversions, peaks and weights, and flattened transparency."""
    flattened = [note.removeprefix(FLATTENED) for image in images for note in image.notes if note.startswith(FLATTENED)]
    return [
        *(text for part in (_colors, _planes, _peaks, _unlike_planes, _scales) for text in part(study, images)),
        *(
            f"The transparency of {counted(len(flattened), 'image')} is flattened on {color}."
            for color in set(flattened)
        ),
    ]
