"""The sweep of `ltw` on a GPU, with the streams and pixels of the CPU.

The kernels compile the CPU's own scalar functions, with each product rounded alone, since a fused multiply-add could
move a coefficient across a threshold. For the same reason the CSF weight goes into the quantizer's scale, as on the
CPU, and not into the transform's last product, as in Martínez-Rach et al. (2013, section 2.4). Neither costs a pass.

An adaptive range code is one long chain of dependent steps, and a ladder picks each step from the sizes before it. So a
task has only as many streams ready as it has curves, tens where a GPU needs thousands, and range coding stays on the
host. The picture, its coefficients and the reference's side of each metric stay on the device for a task.

1. Each thread takes whole curves. For a coding it launches one kernel that quantizes and labels, on a CUDA stream of
   its own, copies about 5 bytes a pixel into pinned memory, and writes the range code without the interpreter's lock.
2. It hands the rung's values of δ to the device, and sleeps. There are two threads for each core, so the other codes.
3. The waiting rungs make up a batch, which is downloaded once. The inverse transform quantizes the resident
   coefficients again as it loads them, so no indices are sent back. Two inverse transforms serve every δ of a rung.
"""
