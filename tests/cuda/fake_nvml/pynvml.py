"""Stands in for NVIDIA's management library, and reports two GPUs. The tests put this folder on PYTHONPATH."""

import os
from types import SimpleNamespace


class NVMLError(Exception):
    pass


_ANSWERS = {
    "nvmlInit": None,
    "nvmlSystemGetDriverVersion": "580.65",
    "nvmlDeviceGetCount": 2,
    "nvmlDeviceGetHandleByIndex": "handle",
    "nvmlDeviceGetHandleByUUID": "handle",
    "nvmlDeviceGetName": "Fake GPU",
    "nvmlDeviceGetUUID": "GPU-fake",
    "nvmlDeviceGetMigMode": (0, 0),
    "nvmlDeviceGetCpuAffinity": [sum(1 << core for core in os.sched_getaffinity(0) if core < 64)],
    "nvmlDeviceGetMemoryInfo": SimpleNamespace(total=16 << 30, used=0),
    "nvmlDeviceGetUtilizationRates": SimpleNamespace(gpu=0),
    "nvmlDeviceGetComputeRunningProcesses": [],
}
NVML_DEVICE_MIG_ENABLE = 1


def __getattr__(name):
    if name.startswith("NVMLError"):
        return NVMLError
    if name not in _ANSWERS:
        raise AttributeError(name)
    return lambda *_: _ANSWERS[name]
