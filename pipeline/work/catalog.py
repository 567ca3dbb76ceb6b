"""What a study asks for, as keys into the store."""

import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from codec.base import Codec, handling_of
from codec.command.codec import TIMEOUT_SECONDS, Command
from codec.command.programs import dependencies_digest
from codec.python.handling import UsersHandling
from codec.python.named_files import Content, named_files
from codec.python.outside_codec import OutsideCodec
from codec.scaling import Scaling
from metrics.core.errors import InputError
from metrics.core.scorer import Scorer
from metrics.core.versions.declared import EDITED, declared_version
from metrics.core.yuv.picture import Conversion
from pipeline.store.codings import Codings, Indices, Wanted
from pipeline.store.parts import SCORE, Keys, Store, content_key
from pipeline.store.schema import TRAIN
from pipeline.study.coders import Coder
from pipeline.study.metrics import find_metric
from pipeline.study.model import Label, LabelOptions, Setting, Study, variant_name
from pipeline.study.sources import SourceImage
from pipeline.text.phrases import curve_name

MAX_POINTS = 50_000_000


@dataclass(frozen=True, slots=True)
class Work:
    """One parameter set of a label. On one picture it gives a point, or a ladder of them."""

    label: Label
    variant: str
    params: dict[str, Any]
    version: str
    key: int
    points: int
    """How many points to expect."""
    files: tuple[Content, ...] = ()
    """Those that its parameters name."""
    scaling: Scaling = field(default_factory=Scaling)
    rate_value: Any = None
    """Of the rate parameter, as the study or a search gave it."""
    target: float | None = None
    target_reached: bool | None = None


@dataclass(frozen=True)
class Cells:
    """Pairs of an image and a work, as indices into a catalog."""

    image: Indices
    work: Indices

    def __len__(self) -> int:
        return len(self.image)

    def __getitem__(self, which: NDArray[Any] | slice) -> "Cells":
        return Cells(self.image[which], self.work[which])

    @staticmethod
    def union(parts: Iterable["Cells"]) -> "Cells":
        """Each pair once, ordered by image and work."""
        packed = np.unique(np.concatenate([np.empty(0, np.intp), *(part.image << 32 | part.work for part in parts)]))
        return Cells(packed >> 32, packed & 0xFFFFFFFF)


def _key(*content: object) -> int:
    return content_key(json.dumps(content, sort_keys=True))


def _keyed(codec: Codec, params: dict[str, Any]) -> dict[str, Any]:
    """A longer timeout is no reason to encode again. Release 0.1.0 had it in the key, most often at its default."""
    return params | {"timeout_seconds": TIMEOUT_SECONDS} if isinstance(codec, Command | OutsideCodec) else params


def options_version(options: LabelOptions, conversion: Conversion | None, folder: Path) -> str:
    """What a label's options add to its codec's version."""
    parts = [f", depends on {dependencies_digest(options.depends_on, folder)}"] if options.depends_on else []
    parts += [f", RGB as {conversion}"] * bool(conversion)
    return "".join([*parts, *[f", timed {options.repeats} times"] * (options.repeats > 1)])


def contents(codec: Codec, params: dict[str, Any], read: Callable[[Path], Content] = Content.of) -> tuple[Content, ...]:
    """What the parameters of a user's codec name. Built-in codecs see to their own."""
    is_users = isinstance(handling_of(codec), UsersHandling)
    return tuple(map(read, named_files(params, codec.folder))) if is_users else ()


def files_version(files: Sequence[Content]) -> str:
    return f", files {hashlib.sha256(b''.join(one.digest for one in files)).hexdigest()[:16]}" if files else ""


class Catalog:
    """A study's images and works. Tuning adds works to it as a run goes on."""

    def __init__(self, study: Study, images: Sequence[SourceImage]) -> None:
        self.study = study
        self.images = list(images)
        self.works: list[Work] = []
        opened = {coder: coder.open(study.folder) for coder in dict.fromkeys(map(Coder.of, study.labels))}
        self.codecs = {label.name: opened[Coder.of(label)] for label in study.labels}
        """By label."""
        self._content = cache(Content.of)
        self.metrics = [find_metric(metric.reference, study.folder) for metric in study.metrics]
        self.metric_versions = {metric.name: metric.version() for metric in self.metrics}
        scorer = Scorer.declared.text
        self.score_columns = {
            name: f"{SCORE}{name}:{content_key(f'{version} {scorer}') % 2**64:016x}"
            for name, version in self.metric_versions.items()
        }
        self._picture_keys = np.array(
            [[content_key(image.key_text("luma")), content_key(image.key_text("ycbcr"))] for image in images], np.int64
        )
        self.pixels = np.array([image.width * image.height for image in images], np.int64)
        self._option_versions = {
            label.name: options_version(label.options, label.conversion, study.folder) for label in study.labels
        }
        self._aliases: dict[int, int] = {}
        self._kinships: dict[int, dict[str, int]] = {}
        self._check_size()
        self._curves: dict[tuple[str, str], range] = {}
        self._single: dict[tuple[Any, ...], int] = {}
        self._facts = np.empty((0, 4), np.int64)

    def edited(self) -> list[str]:
        """The codecs and metrics whose code of ours is not as it was sealed."""
        codecs = {codec.name: declared_version(type(codec)).text for codec in self.codecs.values()}
        versions = codecs | self.metric_versions | {"scoring": Scorer.declared.text}
        return [name for name, version in versions.items() if EDITED in version]

    def files(self, label: Label, params: dict[str, Any]) -> tuple[Content, ...]:
        return contents(self.codecs[label.name], params, self._content)

    def version(self, label: Label, params: dict[str, Any], scaling: Scaling) -> str:
        more = self._option_versions[label.name] + scaling.version + files_version(self.files(label, params))
        return self.codecs[label.name].version(params) + more

    def key_without_files(self, work: Work) -> int:
        """As release 0.1.0 had it."""
        codec = self.codecs[work.label.name]
        return _key(codec.name, work.version.removesuffix(files_version(work.files)), work.params)

    def keeps_streams(self, label: Label) -> bool:
        wish = False if label.rate_is_estimated else label.options.keep_streams
        return self.codecs[label.name].streams_worth_keeping if wish is None else wish

    def kinship(self, index: int) -> dict[str, int]:
        """Looser keys of a work, as columns of the store.

        `recipe` holds across versions, and `curve` across rates too: they find times to plan with. `encoder` holds
        when a `command` gets another decoder.
        """
        if index not in self._kinships:
            work = self.works[index]
            codec = self.codecs[work.label.name]
            params = _keyed(codec, work.params)
            given = (
                work.label.color
                + str(work.label.conversion or "")
                + f"{work.scaling.factor}" * (work.scaling.factor != 1)
            )
            keys = {
                "recipe": _key(codec.name, given, params),
                "curve": _key(codec.name, given, params | {str(work.label.rate_parameter): None}),
            }
            if type(codec) is Command:
                keys["encoder"] = _key(
                    codec.encoder_identity(params), self._option_versions[work.label.name] + work.scaling.version
                )
            self._kinships[index] = keys
        return self._kinships[index]

    def _check_size(self) -> None:
        each = sum(
            label.curve_count
            * len(label.members({}))
            * (len(label.targets or label.rates) or self.codecs[label.name].ladder_points or 1)
            for label in self.study.labels
        )
        count = len(self.images if self.study.tuning.full_test_grid else self.split(TRAIN))
        if each * count > MAX_POINTS:
            raise InputError(
                f"study {self.study.name}: {each:,} points on each of {count:,} images pass the limit of "
                f"{MAX_POINTS:,}. Use a coarser grid, or split the images over several studies."
            )

    def _work(self, label: Label, member: Setting, given: dict[str, Any]) -> Work:
        codec, (own, scaling) = self.codecs[label.name], label.split_scaling(given)
        params = codec.check(own)
        version = self.version(label, params, scaling)
        key = _key(codec.name, version, _keyed(codec, params))
        if _keyed(codec, params) != params:
            self._aliases[_key(codec.name, version, params)] = key
        points = 1 if label.rate_parameter else max(codec.ladder_points, 1)
        rate_value = given.get(label.rate_parameter or "")
        return Work(
            label, variant_name(member), params, version, key, points, self.files(label, params), scaling, rate_value
        )

    def _curve(self, label: Label, setting: Setting) -> range:
        name = label.name, variant_name(setting)
        if name not in self._curves:
            works = [
                self._work(label, one, given) for one in label.members(setting) for given in label.parameter_sets(one)
            ]
            self._curves[name] = range(len(self.works), len(self.works) + len(works))
            self.works += works
        return self._curves[name]

    def work_at(
        self, label: Label, member: Setting, value: Any, target: float | None = None, reached: bool | None = None
    ) -> int:
        """The index of the work at any value of the rate parameter, perhaps as the answer to a target."""
        name = label.name, variant_name(member), value, target, reached
        if name not in self._single:
            work = self._work(label, member, {**label.fixed, **member, str(label.rate_parameter): value})
            self._single[name] = len(self.works)
            self.works.append(replace(work, target=target, target_reached=reached))
        return self._single[name]

    def cells(self, label: Label, settings: Iterable[Setting], images: Sequence[int]) -> Cells:
        """These curves of a label, on each of these images."""
        works = np.array([index for setting in settings for index in self._curve(label, setting)], np.intp)
        return Cells(np.repeat(np.asarray(images, np.intp), len(works)), np.tile(works, len(images)))

    def split(self, name: str) -> list[int]:
        return [index for index, image in enumerate(self.images) if image.split == name]

    def _work_facts(self) -> Keys:
        if len(self._facts) < len(self.works):
            labels = {label.name: number for number, label in enumerate(self.study.labels)}
            new = [
                (work.key, work.label.color != "luma", work.points, labels[work.label.name])
                for work in self.works[len(self._facts) :]
            ]
            self._facts = np.concatenate([self._facts, np.array(new, np.int64)])
        return self._facts

    def keys(self, cells: Cells) -> tuple[Keys, Keys]:
        """The store's `picture` and `work` of each cell."""
        facts = self._work_facts()
        return self._picture_keys[cells.image, facts[cells.work, 1]], facts[cells.work, 0]

    def label_numbers(self, cells: Cells) -> Keys:
        """The place of each cell's label among the study's."""
        return np.asarray(self._work_facts()[cells.work, 3])

    def codings(self, cells: Cells, store: Store, detail: str = "keys") -> Codings:
        """What the store has of these cells."""
        floors = np.array([store.floor(label.name) for label in self.study.labels])[self.label_numbers(cells)]
        return Codings(store, Wanted(*self.keys(cells), floors, self._aliases), [*self.score_columns.values()], detail)

    def is_timed(self, label: Label) -> bool:
        """Not one whose full grid shares codings, even where a search or an estimate asks for a single value."""
        return not any(name in label.axes or name in label.pooled for name in self.codecs[label.name].cheap_parameters)

    def cell_name(self, cells: Cells) -> str:
        """The first of them, as in `vtm on kodim01 (qp=22)`."""
        work = self.works[cells.work[0]]
        rate = {name: value for name, value in work.params.items() if name == work.label.rate_parameter}
        setting = ", ".join(filter(None, [work.variant, variant_name(rate)]))
        return curve_name(f"{work.label.name} on {self.images[cells.image[0]].name}", setting)

    def expected_points(self, cells: Cells) -> int:
        return int(self._work_facts()[cells.work, 2].sum())
