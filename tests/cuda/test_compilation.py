"""The kernels as a worker compiles them, short of loading them onto a device."""

import re
from types import SimpleNamespace

import pytest

pytestmark = pytest.mark.cuda

CODEC = ["split", "analyse", "label", "synthesise", "blend"]
METRICS = ["compare", "scale_losses", "sum_2x2", "block_errors"]
MOST_SHARED_BYTES = 48 * 1024


@pytest.fixture
def ptx_of(kernels, monkeypatch):
    device = SimpleNamespace(compute_capability=(8, 0))
    monkeypatch.setattr("numba.cuda.dispatcher.get_current_device", lambda: device)
    monkeypatch.setattr("numba.cuda.codegen.CUDACodeLibrary._ensure_cc", lambda _, cc: cc or (8, 0))
    monkeypatch.setattr("numba.cuda.dispatcher._Kernel.bind", lambda _: None)

    def ptx_of(name, architecture):
        (compiled,) = kernels[name].compiled.overloads.values()
        return compiled.inspect_asm(divmod(architecture, 10))

    return ptx_of


def link(ptx, architecture):
    """The cubin, and the assembler's report."""
    from cuda.bindings import nvjitlink

    options = [f"-arch=sm_{architecture}", "-Xptxas=-v", "-verbose", "-no-cache"]
    handle = nvjitlink.create(len(options), options)
    try:
        nvjitlink.add_data(handle, nvjitlink.InputType.PTX, ptx.encode() + b"\0", len(ptx) + 1, "kernel")
        nvjitlink.complete(handle)
        cubin, log = bytearray(nvjitlink.get_linked_cubin_size(handle)), bytearray(nvjitlink.get_info_log_size(handle))
        nvjitlink.get_linked_cubin(handle, cubin)
        nvjitlink.get_info_log(handle, log)
    finally:
        nvjitlink.destroy(handle)
    return cubin, log.decode()


def test_no_kernel_is_left_out(kernels):
    assert kernels.keys() == {*CODEC, *METRICS}


@pytest.mark.parametrize("name", CODEC + METRICS)
def test_it_compiles_without_spills_float64_or_fused_products(ptx_of, name):
    for architecture in (80, 90):
        ptx = ptx_of(name, architecture)
        assert f".target sm_{architecture}" in ptx
        assert not re.findall(r"\.f64|\.local|\.ftz|\.approx|\batom\.|ld\.global\.nc", ptx)
        if name in CODEC:
            # The assembler may still fuse a product that does not name its rounding.
            assert set(re.findall(r"\b(?:mul|fma|mad)\S*\.f32", ptx)) == {"mul.rn.f32"}
        cubin, report = link(ptx, architecture)
        assert cubin.startswith(b"\x7fELF")
        assert set(re.findall(r"(\d+) bytes (?:spill|stack)", report)) == {"0"}, report
        shared = [int(size) for size in re.findall(r"\.shared .* \.b8 \S+\[(\d+)\]", ptx)]
        assert bool(shared) == ("st.shared" in ptx)
        assert sum(shared) <= MOST_SHARED_BYTES
