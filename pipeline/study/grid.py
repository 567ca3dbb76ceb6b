"""From a `[codecs.NAME]` table to a checked grid."""

import math
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from codec.base import Codec, handling_of
from codec.command.programs import dependencies_digest
from metrics.core.errors import InputError, suggestion
from pipeline.study.coders import Coder
from pipeline.study.model import Color, Label, LabelOptions, PlaneSettings, is_effort, is_number, is_scale, value_text
from pipeline.text.validation import explain

MAX_PARAMETER_SETS = 500_000
"""In a whole study."""
_MOST_REFUSALS = 2000
_RATE_WORDS = ("distance", "d", "ratio", "lambda", "lmbda", "cq", "cq_level", "quantizer", "checkpoint")
_IN_PLACE_OF_A_LADDER = (0.06, 0.125, 0.25, 0.5, 1.0, 1.5, 2.2, 3.0)
_LABEL_KEYS = ("codec", "color", "rate_parameter")

Complain = Callable[[str], None]


class TooLargeError(InputError):
    """The study is past its limit, and is not read further."""


class Room:
    """How many more parameter sets a study may have."""

    def __init__(self) -> None:
        self.left = MAX_PARAMETER_SETS

    def check(self, size: int) -> None:
        if size > self.left:
            raise TooLargeError(
                f"this makes {Decimal(size):.3g} parameter sets or more, and the limit is {MAX_PARAMETER_SETS:,} in a "
                "study. Use fewer values, or a larger 'by'."
            )


def _expand_range(table: dict[str, Any], room: Room) -> list[Any]:
    """Both ends included, in decimal arithmetic: 0.1 three times is 0.3, and shares stored points with it."""
    keys = ("from", "to", "by")
    for key in table.keys() - keys:
        raise InputError(f"a range has no key {key!r}. {suggestion(key, keys)}")
    if not all(is_number(table.get(key)) and math.isfinite(table[key]) for key in keys):
        raise InputError("a range needs three finite numbers, as in { from = 0, to = 1, by = 0.1 }.")
    start, stop, step = (Decimal(repr(table[key])) for key in keys)
    if step == 0 or (stop - start) / step < 0:
        raise InputError(f"steps of {step} never lead from {start} to {stop}. Change 'by'.")
    count = int((stop - start) / step) + 1
    room.check(count)
    kind = int if isinstance(table["from"], int) and isinstance(table["by"], int) else float
    return [kind(start + index * step) for index in range(count)]


def _values(given: Any, room: Room) -> list[Any]:
    """A value, a range, or a list of values and ranges."""
    entries = given if isinstance(given, list) else [given]
    values: list[Any] = []
    for entry in entries:
        values += _expand_range(entry, room) if isinstance(entry, dict) else [entry]
        room.check(len(values))
    if not values:
        raise InputError("the list is empty. Give it a value, or leave the key out.")
    seen = set()
    for value in values:
        if not isinstance(value, str | int | float) or (isinstance(value, float) and not math.isfinite(value)):
            raise InputError(f"{value!r} is not a finite number, a text, true or false.")
        if value_text(value) in seen:
            raise InputError(f"{value_text(value)} stands twice. Remove one; and write decimals with a point: 0.5.")
        seen.add(value_text(value))
    return values


def _rate_parameter(codec: Codec, values: dict[str, list[Any]], named: Any) -> str | None:
    if named is not None:
        if not isinstance(named, str) or named not in values:
            raise InputError(f"rate_parameter: {named!r} is not set in this table. {suggestion(str(named), values)}")
        return named
    usual = [key for key in codec.rate_parameters if key in values]
    varying = [key for key in values if len(values[key]) > 1]
    has_own_rates = codec.ladder_points or codec.default_rates
    # An effort or a chroma format changes the size too, but makes no R/D curve.
    likely = [
        key for key in varying if not is_effort(key) and not set(map(str, values[key])) <= {"400", "420", "422", "444"}
    ]
    if not has_own_rates and len(varying) == 1 and (likely or not usual):
        return varying[0]
    if usual:
        return next((key for key in usual if key in varying), usual[0])
    if has_own_rates or not varying:
        return None
    likeliest = max(
        likely, key=lambda key: (key in _RATE_WORDS, is_scale(key, values[key]), len(values[key])), default="NAME"
    )
    raise InputError(f'which of {", ".join(varying)} moves along a curve? Say so: rate_parameter = "{likeliest}".')


def _rates(
    codec: Codec, values: dict[str, list[Any]], table: dict[str, Any], options: LabelOptions
) -> tuple[str | None, list[Any]]:
    """The rate parameter and its values, which leave `values`."""
    candidates = {key: own for key, own in values.items() if key not in options.hull}
    if (name := _rate_parameter(codec, candidates, table.get("rate_parameter"))) is not None:
        rates = values.pop(name)
    elif options.target and codec.rate_limits:
        name, rates = next((key, list(limits)) for key, limits in codec.rate_limits.items())
    elif codec.default_rates:
        name, rates = next((key, list(default)) for key, default in codec.default_rates.items())
    elif codec.ladder_points and (options.scale or options.repeats > 1):  # These code one point at a time.
        name, rates = "bpp", list(_IN_PLACE_OF_A_LADDER)
    else:
        rates = []
    if options.target and len(rates) < 2 and name not in codec.rate_limits:
        raise InputError(
            f"options.target needs the ends between which to search, as in {name or 'quality'} = [1, 100]."
        )
    return name, rates


def _check_grid(label: Label, codec: Codec, complain: Complain) -> dict[str, Any] | None:
    """Check every parameter set, and return what they have in common, defaults included. None if any is wrong."""
    common: dict[str, Any] | None = None
    problems: dict[str, str] = {}
    refusals = 0
    members = (member for setting in label.settings() for member in label.members(setting))
    for params in (params for member in members for params in label.parameter_sets(member)):
        try:
            checked = codec.check(label.split_scaling(params)[0])
            if common is None:
                codec.version(checked)
                common = checked
            common = {key: value for key, value in common.items() if checked.get(key) == value}
        except (ValidationError, InputError) as error:
            lines = explain(error, codec.parameters) if isinstance(error, ValidationError) else [str(error)]
            # A bad range would say the same thing for each of its values.
            for line in lines:
                problems.setdefault("".join(char for char in line if char.isalpha()), line)
            refusals += 1
            if refusals == _MOST_REFUSALS:
                break
    for line in problems.values():
        complain(line)
    return None if problems else common


def split_options(table: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """A label's keys, and its table `options`. A value, a list or a range of that name is the codec's parameter."""
    options = table.get("options")
    if not isinstance(options, dict) or options.keys() & {"from", "to", "by"}:
        return table, {}
    return {key: value for key, value in table.items() if key != "options"}, options


def _expanded(given: dict[str, Any], room: Room) -> dict[str, Any]:
    """Options with lists in the place of single values and ranges."""
    lists = {}
    try:
        if (key := "scale") in given:
            lists[key] = _values(given[key], room)
        if (key := "target") in given:
            if not isinstance(given[key], dict) or len(given[key]) != 1:
                raise InputError(
                    "give rates or one metric's scores, as in { bpp = [0.25, 0.5] } or { psnr = [32, 36] }."
                )
            return given | lists | {key: {name: _values(own, room) for name, own in given[key].items()}}
    except InputError as error:
        raise InputError(f"options.{key}: {error}") from None
    return given | lists


def _options(given: dict[str, Any], folder: Path, room: Room, complain: Complain) -> LabelOptions | None:
    try:
        options = LabelOptions.model_validate(_expanded(given, room))
        if min(options.target.get("bpp", [1])) <= 0:
            raise InputError("options.target: a rate must be above 0.")
        dependencies_digest(options.depends_on or [], folder)
    except ValidationError as error:
        for line in explain(error, LabelOptions):
            complain(f"options: {line}")
    except InputError as error:
        complain(str(error))
    else:
        return options
    return None


def build_label(
    name: str, table: dict[str, Any], color: Color, folder: Path, room: Room, complain: Complain
) -> Label | None:
    """The label, or None after `complain` has been told what is wrong with it. Some problems raise `InputError`."""
    reference = table.get("codec")
    if not isinstance(reference, str):
        raise InputError('name one codec, as in codec = "ltw".')
    color = table.get("color", color)
    if color not in ("luma", "ycbcr"):
        raise InputError(f"color: should be 'luma' or 'ycbcr', not {color!r}.")

    table, given_options = split_options(table)
    options = _options(given_options, folder, room, complain)
    if options is None and "python" in given_options:
        return None
    codec = Coder(reference, options.python if options else None).open(folder)
    values, sound = {}, True
    for key in (key for key in table if key not in _LABEL_KEYS):
        try:
            values[key] = [table[key]] if key in codec.list_parameters else _values(table[key], room)
            room.check(math.prod(map(len, values.values())))
        except TooLargeError as error:
            raise TooLargeError(f"{key}: {error}") from None
        except InputError as error:
            complain(f"{key}: {error}")
            sound = False
    room.left -= math.prod(map(len, values.values()))
    if not sound or options is None:
        return None

    rate_parameter, rates = _rates(codec, values, table, options)
    if options.scale:
        if "scale" in table:
            raise InputError("options.scale and the parameter scale would share a name. Rename the parameter.")
        values["scale"] = options.scale
        room.check(math.prod(map(len, values.values())))
    for axis in (axis for axis in options.hull if axis not in values):
        raise InputError(f"options.hull: the label has no axis {axis!r}. {suggestion(axis, values) if values else ''}")
    varying = {key: many for key, many in values.items() if len(many) > 1}
    label = Label(
        name=name,
        codec=reference,
        color=color,
        fixed={key: one[0] for key, one in values.items() if len(one) == 1},
        axes={key: many for key, many in varying.items() if key not in options.hull},
        pooled={key: many for key, many in varying.items() if key in options.hull},
        rate_parameter=rate_parameter,
        rates=rates,
        options=options,
        rate_is_estimated=handling_of(codec).estimates_only,
    )
    if label.conversion is None and (idle := sorted(given_options.keys() & PlaneSettings.model_fields.keys())):
        raise InputError(
            f"options.{idle[0]} is about converting to planes. Set options.pixel_format too, "
            "or describe YUV files in the table [yuv]."
        )
    common = _check_grid(label, codec, complain)
    if common is None:
        return None
    defaults = {key: value for key, value in common.items() if key not in values and key != rate_parameter}
    return label.model_copy(update={"defaults": defaults})
