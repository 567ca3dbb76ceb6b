"""Input past the limits is refused by a process that has little memory and little time."""

import struct
import subprocess
import sys
import zlib

import pytest

CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
from workflows.cli import main
sys.exit(main(sys.argv[1:]))
"""
STUDY = 'images = ["small.pgm"]\n[codecs.a]\ncodec = "ltw"\n'


def png(side):
    chunks = (b"IHDR" + struct.pack(">IIBBBBB", side, side, 16, 2, 0, 0, 0), b"IDAT" + zlib.compress(b"\0"), b"IEND")
    framed = (struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


def stream():
    body = b"\0" + b"\xff\xff\3" * 2 + b"\xff\1" + struct.pack("<fff", 1, 0, 0.5) + b"\0"
    data = b"LTW\1" + bytes([len(body)]) + body
    return data + struct.pack("<I", zlib.crc32(data))


def study(lines):
    return "run big.toml", (STUDY + lines).encode()


CASES = {
    "png": ("score big.png big.png", png(60_000), "60000x60000"),
    "pgm": ("encode big.pgm out.ltw --step 8", b"P5 60000 60000 65535\n", "60000x60000"),
    "y4m": ("score big.y4m big.y4m", b"YUV4MPEG2 W60000 H60000 F1:1 C420\nFRAME\n", "60000x60000"),
    "stream": ("decode big.ltw out.png", stream(), "65535x65535"),
    "range": (*study("xi = { from = 0, to = 1, by = 1e-12 }"), "xi"),
    "grid": (*study("".join(f"{key} = {{ from = 0, to = 0.5, by = 1e-4 }}\n" for key in ("xi", "delta"))), "500,000"),
    "nan": (*study("step = nan"), "step"),
    "negative": (*study("step = -1"), "step"),
    "file": (*study("#" * 2**21), "1 MiB"),
}


@pytest.mark.parametrize("case", CASES)
def test_the_refusal_needs_little_memory_and_time(case, tmp_path):
    line, content, cause = CASES[case]
    arguments = line.split()
    (tmp_path / "small.pgm").write_bytes(b"P5 1 1 255\n\0")
    (tmp_path / arguments[1]).write_bytes(content)
    # Each thread of a maths library reserves memory, which on a large machine would fill the cap.
    command = ["env", "OPENBLAS_NUM_THREADS=1", sys.executable, "-c", CAPPED, *arguments]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2, done.stderr
    assert done.stderr.startswith("error: ")
    assert arguments[1] in done.stderr
    assert cause in done.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(["small.pgm", arguments[1]])
