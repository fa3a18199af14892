"""Hypothesis strategies that several test modules draw from."""

from helpers import PROFILES
from hypothesis import strategies as st


@st.composite
def kernel_settings(draw, past=None):
    """Kernels, H and control, over every option of the weights."""
    kind = draw(st.sampled_from(["T", "GDT", "GDT", "tau", *([] if past else ["GD"])]))
    suffixes = ["_past", "_past_365", *([] if past else ["", "_symmetric_365"])]
    kernels = [draw(st.sampled_from(PROFILES)) for _ in range(1 + (kind == "GDT"))]
    if kind != "GD":
        kernels[-1] += draw(st.sampled_from(suffixes))
    adaptive = [draw(st.booleans()) for _ in kernels]
    scales = {"T": [365], "GDT": [1, 365]}.get(kind, [1])
    sizes = [
        draw(st.integers(20, 170))
        if adapts
        else scale * draw(st.floats(0.3, 1)) * (0.5 if "gauss" in name else 1)
        for name, adapts, scale in zip(kernels, adaptive, scales, strict=True)
    ]
    control = {"Type": "GDT" if kind == "tau" else kind, "Z": "time", "adaptive": adaptive}
    if kind == "tau":
        control["tau"] = draw(st.sampled_from([0, 1e-7, 2e-6]))
    if kind == "GDT":
        control |= {
            "alpha": draw(st.sampled_from([1, 1, 0, 0.5, 0.999])),
            "mix": draw(st.sampled_from(["raw", "scaled"])),
        }
    if draw(st.integers(0, 3)) == 0:
        control["NN"] = draw(st.integers(30, 160))
    return kernels, sizes, control
