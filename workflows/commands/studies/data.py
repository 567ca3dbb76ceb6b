"""`evalpipe data`: the named image sets."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from metrics.core.errors import InputError
from workflows.render.console import UNFINISHED, fail, note, print_json, print_table, printable, warn

if TYPE_CHECKING:
    from collections.abc import Iterable

    from pipeline.images.acquire import Outcome
    from pipeline.images.datasets import ImageSet


def command(
    name: Annotated[str | None, typer.Argument(help="The set: kodak or test116. Without it, list them all.")] = None,
    download: Annotated[bool, typer.Option("--download", help="Fetch the images that have a public copy.")] = False,
    adopt: Annotated[
        list[Path] | None,
        typer.Option(metavar="FOLDER", help="Copy the set's images from a folder, whatever their names and formats."),
    ] = None,
    mirror: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            envvar="EVALPIPE_MIRROR",
            help="Download from URL/OWNER/REPOSITORY/COMMIT/PATH in place of GitHub's raw files.",
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """List, download or adopt the named image sets.

    They are kept in EVALPIPE_DATA, else in your user data folder. Only --download uses the network.
    """
    from pipeline.images import acquire
    from pipeline.images.datasets import load_set
    from pipeline.images.manifests import SET_NAMES

    if name is None:
        if download or adopt:
            raise InputError(f"name the set to fill: {' or '.join(SET_NAMES)}, as in `evalpipe data kodak --download`.")
        _list_sets([load_set(each) for each in SET_NAMES], as_json)
        return

    image_set = load_set(name)
    for folder in adopt or ():
        taken = _tell(acquire.adopt(image_set, folder))
        if not taken and image_set.lacking:
            warn(f"{folder} holds none of the images that {name} lacks")
        image_set = load_set(name)
    if download:
        _tell(acquire.download(image_set, mirror))
        image_set = load_set(name)

    if as_json:
        print_json(_summary(image_set) | {"images": _images(image_set)})
    else:
        _show_set(image_set)
    if download and (failed := sum(entry.origin is not None for entry in image_set.lacking)):
        message = f"{failed} not downloaded. Run this again to go on, or use --mirror URL or --adopt FOLDER."
        raise typer.Exit(fail(message, UNFINISHED))


def _tell(outcomes: "Iterable[Outcome]") -> int:
    """Show each outcome as it comes, and count the images taken."""
    taken = 0
    for outcome in outcomes:
        (note if outcome.taken else warn)(f"{outcome.name}: {outcome.detail}")
        taken += outcome.taken
    return taken


def _summary(image_set: "ImageSet") -> dict[str, Any]:
    from pipeline.images.datasets import data_folder

    return {
        "name": image_set.name,
        "title": image_set.manifest.title,
        "folder": str(data_folder() / image_set.name),
        "listed": image_set.listed,
        "at_hand": len(image_set.files),
        "unverified": len(image_set.names("unverified")),
        "downloadable": sum(entry.origin is not None for entry in image_set.lacking),
    }


def _images(image_set: "ImageSet") -> list[dict[str, Any]]:
    from pipeline.images.acquire import address

    return [
        {
            "name": held.entry.name,
            "source": held.entry.source,
            "state": held.state,
            "path": held.path and str(held.path),
            "size": held.entry.size,
            "identity": held.entry.identity,
            "url": held.entry.origin and address(held.entry.origin),
            "same_as": image_set.manifest.repeats(held.entry),
            "shows": held.entry.shows,
        }
        for held in image_set.holdings
    ]


def _list_sets(image_sets: "list[ImageSet]", as_json: bool) -> None:
    from pipeline.images.datasets import data_folder

    summaries = [_summary(image_set) for image_set in image_sets]
    if as_json:
        print_json(summaries)
        return
    rows = [
        [row["name"], row["title"], f"{row['at_hand']} of {row['listed']}", str(row["unverified"])] for row in summaries
    ]
    print_table(["set", "what it is", "at hand", "unverified"], rows, text_columns=2)
    print(printable(f"\nData folder: {data_folder()}"))
    for image_set in image_sets:
        if image_set.advice:
            print(f"{image_set.name}: {image_set.advice}")


def _show_set(image_set: "ImageSet") -> None:
    rows = []
    for image in _images(image_set):
        notes = [f"same pixels as {other}" for other in image["same_as"]]
        notes += [f"shows {image['shows']}"] if image["shows"] else []
        notes += [] if image["url"] else ["no public copy"]
        cells = [image[key] or "" for key in ("name", "source", "state", "size", "identity")]
        rows.append([*cells, "; ".join(notes)])
    print_table(["image", "source", "state", "size", "identity", "notes"], rows, text_columns=6)

    print("\nIdentities are model-checked. The images remain their makers':")
    unpublished = {entry.source for entry in image_set.lacking if entry.origin is None}
    for key, source in image_set.manifest.sources.items():
        print(f"  {key}: {source.credit}")
        if key in unpublished:
            print(f"    For the rest: {source.where}")
    summary = _summary(image_set)
    unverified = f" ({summary['unverified']} unverified)" if summary["unverified"] else ""
    count = f"{summary['at_hand']} of {summary['listed']} at hand{unverified}"
    print(printable(f"\n{image_set.name}: {count} in {summary['folder']}"))
    if image_set.advice:
        print(image_set.advice)
