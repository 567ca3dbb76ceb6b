"""`evalpipe run` at ten times the pixels, the images and the points. Target: time and memory grow at most tenfold."""

from benchmarks.runs.whole_command import XIS, command, shifted, tiled
from benchmarks.timing import benchmark_picture


def main() -> None:
    picture = benchmark_picture(__doc__)
    few, many = XIS[20:30], XIS[:100]
    command([picture], few[:1], 1)
    fixed = command([picture], few[:1], 1).seconds
    jobs = {
        "the usual job": ([picture], few),
        "10 times the pixels": ([tiled(picture, 2 * picture.width, 5 * picture.height)], few),
        "10 times the images": (shifted(picture, 10), few),
        "10 times the points": ([picture], many),
    }
    print(f"fixed cost of a run  {fixed:6.1f} s")
    measured = {name: command(pictures, xis, 1) for name, (pictures, xis) in jobs.items()}
    usual_seconds, _, usual_gb = measured["the usual job"]
    for name, (seconds, _, gb) in measured.items():
        print(
            f"{name:20} {seconds:6.1f} s ({seconds / usual_seconds:.1f} times), {gb:.2f} GB ({gb / usual_gb:.1f} times)"
        )


if __name__ == "__main__":
    main()
