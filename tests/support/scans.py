"""A tiny valid scan, with sides that all differ so that a mix-up of axes shows."""

import numpy as np


def scan_keys():
    rng = np.random.default_rng(0)
    real, imaginary = rng.normal(size=(2, 5, 6, 7))
    return {
        "kspace": (real + 1j * imaginary).astype(np.complex64),
        "mask": rng.random((5, 6, 7)) < 0.5,
        "model": "bssfp",
        "flip_angle_deg": np.linspace(10, 50, 5),
        "tr_ms": 12.0,
    }


def write_scan(path, **changes):
    """Save that scan with these keys changed; None leaves a key out."""
    np.savez(path, **{k: v for k, v in (scan_keys() | changes).items() if v is not None})
    return path
