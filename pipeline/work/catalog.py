"""What a study asks for, as keys into the store."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from codec.registry import get_codec
from metrics.core.errors import InputError
from metrics.core.scorer import Scorer
from metrics.core.versions.declared import EDITED, declared_version
from metrics.registry import get_metric
from pipeline.store.parts import SCORE, Keys, content_key
from pipeline.store.schema import TRAIN
from pipeline.study.model import Label, Setting, Study, variant_name
from pipeline.study.sources import SourceImage

Indices = NDArray[np.intp]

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


class Catalog:
    """A study's images and works. Tuning adds works to it as a run goes on."""

    def __init__(self, study: Study, images: Sequence[SourceImage]) -> None:
        self.study = study
        self.images = list(images)
        self.works: list[Work] = []
        self.codecs = {label.codec: get_codec(label.codec, study.folder) for label in study.labels}
        self.metrics = [get_metric(metric.reference, study.folder) for metric in study.metrics]
        self.metric_versions = {metric.name: metric.version() for metric in self.metrics}
        scorer = Scorer.declared.text
        self.score_columns = {
            name: f"{SCORE}{name}:{content_key(f'{version} {scorer}') % 2**64:016x}"
            for name, version in self.metric_versions.items()
        }
        self._picture_keys = np.array(
            [[content_key(image.luma_digest), content_key(image.digest)] for image in images], np.int64
        )
        self._check_size()
        self._curves: dict[tuple[str, str], range] = {}
        self._facts = np.empty((0, 3), np.int64)

    def edited(self) -> list[str]:
        """The codecs and metrics whose code of ours is not as it was sealed."""
        codecs = {codec.name: declared_version(type(codec)).text for codec in self.codecs.values()}
        versions = codecs | self.metric_versions | {"scoring": Scorer.declared.text}
        return [name for name, version in versions.items() if EDITED in version]

    def _check_size(self) -> None:
        each = sum(
            label.curve_count * (len(label.rates) or self.codecs[label.codec].ladder_points or 1)
            for label in self.study.labels
        )
        count = len(self.images if self.study.tuning.full_test_grid else self.split(TRAIN))
        if each * count > MAX_POINTS:
            raise InputError(
                f"study {self.study.name}: {each:,} points on each of {count:,} images pass the limit of "
                f"{MAX_POINTS:,}. Use a coarser grid, or split the images over several studies."
            )

    def _curve(self, label: Label, setting: Setting) -> range:
        variant = variant_name(setting)
        if (label.name, variant) not in self._curves:
            codec = self.codecs[label.codec]
            points = 1 if label.rate_parameter else max(codec.ladder_points, 1)
            works = []
            for given in label.parameter_sets(setting):
                params = codec.check(given)
                version = codec.version(params)
                key = content_key(json.dumps([codec.name, version, params], sort_keys=True))
                works.append(Work(label, variant, params, version, key, points))
            self._curves[label.name, variant] = range(len(self.works), len(self.works) + len(works))
            self.works += works
        return self._curves[label.name, variant]

    def cells(self, label: Label, settings: Iterable[Setting], images: Sequence[int]) -> Cells:
        """These curves of a label, on each of these images."""
        works = np.array([index for setting in settings for index in self._curve(label, setting)], np.intp)
        return Cells(np.repeat(np.asarray(images, np.intp), len(works)), np.tile(works, len(images)))

    def split(self, name: str) -> list[int]:
        return [index for index, image in enumerate(self.images) if image.split == name]

    def _work_facts(self) -> Keys:
        if len(self._facts) < len(self.works):
            new = [(work.key, work.label.color != "luma", work.points) for work in self.works[len(self._facts) :]]
            self._facts = np.concatenate([self._facts, np.array(new, np.int64)])
        return self._facts

    def keys(self, cells: Cells) -> tuple[Keys, Keys]:
        """The store's `picture` and `work` of each cell."""
        facts = self._work_facts()
        return self._picture_keys[cells.image, facts[cells.work, 1]], facts[cells.work, 0]

    def expected_points(self, cells: Cells) -> int:
        return int(self._work_facts()[cells.work, 2].sum())


class CellCoder:
    """Numbers the distinct pairs of keys among some cells, exactly: equal content, equal number."""

    def __init__(self, catalog: Catalog, cells: Cells) -> None:
        pictures, works = catalog.keys(cells)
        self.pictures, self.works = np.unique(pictures), np.unique(works)
        self.codes = self.encode(pictures, works)

    def encode(self, pictures: Keys, works: Keys) -> Indices:
        """The keys must be among `self.pictures` and `self.works`."""
        return np.searchsorted(self.pictures, pictures) * len(self.works) + np.searchsorted(self.works, works)
