"""`evalpipe gpu-check`."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from workflows.render.console import UNFINISHED, fail, print_table


def worker_faults() -> list[str]:
    """dask-cuda asks things of the driver that the kernels do not."""
    from cluster.errors import ClusterError, SiteError
    from cluster.session import open_session
    from cluster.site import Site
    from cluster.spec import ClusterSpec
    from pipeline.work.backend import explain_backend

    spec = ClusterSpec("cuda", 1, Site(start_timeout="10m"))
    try:
        with (
            tempfile.TemporaryDirectory() as folder,
            open_session(
                spec, folder=Path(folder), name="check", worker_check=partial(explain_backend, "cuda")
            ) as session,
        ):
            return [one.error for batch in session.run(abs, [0]) for one in batch if one.error]
    except (ClusterError, SiteError) as error:
        return [str(error)]


def command(
    image: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The image to time. Default: a bundled 512x512 photograph.")
    ] = None,
    benchmark: Annotated[bool, typer.Option(help="After the tests, time the CPU and the GPU.")] = True,
) -> None:
    """Test this machine's GPU against its CPU, then time both.

    Streams and pixels must be equal, and scores all but equal. The exit status is 3 if they are not.
    """
    from metrics.core.device.errors import GpuError
    from pipeline.images.files import read_image
    from pipeline.work.backend import find_gpu

    picture = read_image(image or Path(__file__).parents[2] / "photos" / "camera.png").picture.luma()
    try:
        print(f"GPU: {find_gpu()}", flush=True)
    except GpuError as cause:
        raise GpuError(f"there is no GPU to check: {cause}. See `evalpipe doctor`.") from None

    from codec.ltw.cuda.parity import THOROUGH, faults
    from codec.ltw.cuda.sweep import coding_cores
    from metrics.core.device.jit import SIMULATED
    from workflows.commands.machine.gpu_benchmark import races

    def passes(subject: str, found: list[str]) -> bool:
        print(f"{'FAILED' if found else 'ok':<8}{subject}", *found[:5], sep="\n        ", flush=True)
        return not found

    results = [passes(str(case), faults(case)) for case in THOROUGH]
    if not SIMULATED:
        results.append(passes("a worker of --cluster cuda", worker_faults()))
    if benchmark and SIMULATED:
        print("The simulator's times say nothing of a GPU's, so nothing is timed.")
    elif benchmark and all(results):
        finished = races(picture)
        results += [passes(race.name, race.faults) for race in finished]
        print(f"\nPoints a second at {picture.width}x{picture.height}:")
        print_table(
            ("work", "points", f"{coding_cores()} core(s)", "the GPU with them", "ratio"),
            [race.row() for race in finished],
        )
    if not all(results):
        raise typer.Exit(fail("the GPU differs from the CPU. Use --backend cpu, and report this output.", UNFINISHED))
