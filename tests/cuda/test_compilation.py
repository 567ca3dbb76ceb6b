"""The very PTX and cubins that a worker loads."""

import re
from types import SimpleNamespace

import pytest

pytestmark = pytest.mark.cuda

CODEC = ["split", "analyse", "label", "synthesise", "blend"]
METRICS = ["compare", "scale_losses", "sum_2x2", "block_errors"]
STACKS = [
    "look_up",
    "halve_light",
    "pool",
    "to_xyb",
    "recur",
    "compare_structure",
    "blur",
    "adapt",
    "take_low",
    "take_middle",
    "take_high",
    "make_masks",
    "differ",
    "differ_for_lines",
    "add_lines",
    "add_half",
]
MOST_SHARED_BYTES = 48 * 1024


@pytest.fixture(autouse=True)
def no_device(monkeypatch):
    """Numba asks the driver for which device to compile the functions that a kernel calls."""
    monkeypatch.setattr("numba.cuda.dispatcher.get_current_device", lambda: SimpleNamespace(compute_capability=(8, 0)))


def test_no_kernel_is_left_out(kernels):
    assert kernels.keys() == {*CODEC, *METRICS, *STACKS}


@pytest.mark.parametrize("name", CODEC + METRICS + STACKS)
def test_it_compiles_to_32_bit_indices_and_64_registers_without_spills(kernels, name):
    from metrics.core.device.jit import assemble

    for architecture in (80, 90) if name not in STACKS else (80,):
        ptx = kernels[name].ptx(architecture)
        assert f".target sm_{architecture}" in ptx
        assert not re.findall(r"\.f64|\.local|\batom\.|ld\.global\.nc", ptx)
        assert name == "to_xyb" or not re.findall(r"\.ftz|\.approx", ptx)
        # An address takes one widening product and an addition. The compiler widens a few look-ups of bands too.
        assert not re.findall(r"\b(?:div|rem)\.[su]64", ptx)
        assert len(re.findall(r"\b(?:mul|mad)\.lo\.[su]64", ptx)) < 0.015 * ptx.count(";")
        assert ptx.count(".param .u") == sum(
            5 + 2 * (kind.count(",") + 1) if "[" in kind else 1 for kind in kernels[name].types
        )
        if name in CODEC:
            # The assembler may still fuse a product that does not name its rounding.
            assert set(re.findall(r"\b(?:mul|fma|mad)\S*\.f32", ptx)) == {"mul.rn.f32"}
        cubin, report = assemble(ptx, architecture)
        assert cubin.startswith(b"\x7fELF")
        assert set(re.findall(r"(\d+) bytes (?:spill|stack)", report)) == {"0"}, report
        assert int(re.search(r"(?i)used (\d+) registers", report)[1]) <= 64
        shared = [int(size) for size in re.findall(r"\.shared .* \.b8 \S+\[(\d+)\]", ptx)]
        assert bool(shared) == ("st.shared" in ptx)
        assert sum(shared) <= MOST_SHARED_BYTES


def test_a_cubin_is_compiled_once_unless_its_file_is_damaged(kernels, tmp_path, monkeypatch):
    kernel, calls = kernels["add_half"], []
    real = kernel.ptx
    monkeypatch.setattr("metrics.core.device.jit.cache_folder", lambda: tmp_path)
    monkeypatch.setattr(kernel, "ptx", lambda architecture: calls.append(architecture) or real(architecture))
    entry, cubin = kernel.binary(80)
    assert kernel.binary(80) == (entry, cubin) and entry in cubin and calls == [80]
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-9])
    assert kernel.binary(80)[1].startswith(b"\x7fELF") and calls == [80, 80]
