import hashlib
import os
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest

from codec.base import CodecError
from codec.ltw.stream import CutStreamError, DamagedStreamError, ForeignStreamError, StreamError, unpack
from metrics.core.errors import InputError
from metrics.core.picture import Picture

HERE = Path(__file__).parent
# Streams of format 1, made from the crops in conftest.py. They must decode to these pixels for ever.
FIXTURES = {
    "grey": ({"step": 24, "csf": "2017"}, "220cddddd70be88b"),
    "color": ({"step": 40, "quantizer": "usq", "sign_coding": False}, "91a326fdc7de1050"),
    "grey16": ({"step": 9000, "xi": -0.1, "csf": "2013"}, "8f55ff0994772c6c"),
    "grey-two-contexts": ({"step": 24, "csf": "2017", "two_contexts": True}, "220cddddd70be88b"),
}


@pytest.fixture(scope="module")
def stream():
    return (HERE / "streams" / "grey.ltw").read_bytes()


def handmade(flags=b"\0", width=b"\1", height=b"\1", peak=b"\xff\1", step=1.0, xi=0.0, delta=0.5, payload=b"\0"):
    body = flags + width + height + peak + struct.pack("<fff", step, xi, delta) + payload
    data = b"LTW\1" + bytes([len(body)]) + body
    return data + struct.pack("<I", zlib.crc32(data))


@pytest.mark.parametrize("kind", FIXTURES)
def test_stored_streams_decode_to_pinned_pixels_and_are_encoded_again(ltw, crops, kind):
    params, digest = FIXTURES[kind]
    original = crops[kind.split("-")[0]]
    stored = (HERE / "streams" / f"{kind}.ltw").read_bytes()
    decoded = ltw.decode(stored, {})
    assert (decoded.samples.shape, decoded.peak) == (original.samples.shape, original.peak)
    assert hashlib.sha256(decoded.samples.astype("<u2").tobytes()).hexdigest()[:16] == digest
    assert ltw.encode(original, params) == stored


def test_a_stream_written_by_hand_from_the_manual(ltw):
    assert ltw.decode(handmade(width=b"\3", height=b"\2"), {}).samples.tolist() == [[128] * 3] * 2


@pytest.mark.parametrize("peak", [1, 255, 256, 1023, 65535])
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (13, 1), (2, 2), (19, 20), (7, 5, 3), (1, 40, 3)])
def test_a_fine_step_loses_nothing(ltw, shape, peak):
    picture = Picture(np.random.default_rng(7).integers(0, peak + 1, shape), peak)
    decoded = ltw.decode(ltw.encode(picture, {"step": 0.05}), {})
    assert decoded.peak == peak
    assert np.array_equal(decoded.samples, picture.samples)


def test_delta_changes_the_pixels_but_only_its_own_bytes(ltw, crops):
    low, high = (ltw.encode(crops["grey"], {"step": 20, "delta": delta}) for delta in (0.0, 0.77))
    assert len(low) == len(high)
    assert unpack(low)[0] == unpack(high)[0]
    assert not np.array_equal(ltw.decode(low, {}).samples, ltw.decode(high, {}).samples)


def test_encode_needs_a_rate(ltw, crops):
    with pytest.raises(CodecError, match="step, bpp and q"):
        ltw.encode(crops["grey"], {})


def test_every_cut_is_named(stream):
    for length in range(len(stream)):
        with pytest.raises(CutStreamError, match="cut short"):
            unpack(stream[:length])


def test_every_changed_byte_is_refused(stream):
    for position in range(len(stream)):
        changed = bytearray(stream)
        changed[position] ^= 1 << position % 8
        with pytest.raises(StreamError if position < 6 else DamagedStreamError):
            unpack(bytes(changed))


@pytest.mark.parametrize(
    ("data", "error", "cause"),
    [
        (b"\x89PNG\r\n\x1a\n", ForeignStreamError, "not an ltw stream"),
        (b"LTW\2" + handmade()[4:], ForeignStreamError, "format version 2"),
        (handmade(flags=b"\x80\x40"), ForeignStreamError, "unknown features"),
        (handmade(flags=b"\x80\1"), ForeignStreamError, "unknown features"),
        (handmade(flags=b"\3"), ForeignStreamError, "unknown features"),
        (handmade() + b"\0", DamagedStreamError, "more than the 27 bytes"),
        (handmade(width=b"\xff\xff\3", height=b"\xff\xff\3"), InputError, "65535x65535 is outside the limits"),
        (handmade(width=b"\0"), InputError, "outside the limits"),
        (handmade(width=b"\xff" * 9), DamagedStreamError, "never ends"),
        (handmade(peak=b"\0"), DamagedStreamError, "peak 0"),
        (handmade(step=float("nan")), DamagedStreamError, "step nan"),
        (handmade(xi=2.0), DamagedStreamError, "xi 2"),
        (handmade(delta=-1.0), DamagedStreamError, "delta -1"),
        (handmade(peak=b"\1", width=b"", payload=b""), DamagedStreamError, "incomplete"),
        (handmade(payload=b"\xff"), DamagedStreamError, "larger than an encoder makes"),
        (handmade(payload=bytes(40)), DamagedStreamError, "do not end where the stream does"),
    ],
)
def test_bad_streams_are_named(ltw, data, error, cause):
    with pytest.raises(error, match=cause):
        ltw.decode(data, {})


def test_no_stream_takes_a_kernel_out_of_bounds():
    environment = {**os.environ, "NUMBA_BOUNDSCHECK": "1"}
    done = subprocess.run(
        [sys.executable, "-W", "error", HERE / "fuzz.py"], env=environment, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    decoded, refused = map(int, done.stdout.split())
    assert decoded > 100
    assert refused > 100
