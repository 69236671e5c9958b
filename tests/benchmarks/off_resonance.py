"""The errors of T2* and of the field, beside those of the same scans on resonance."""

import time

import numpy as np

import qmri
from tests.support.gradient_echoes import echo_scan, errors, head_field, no_field

EIGHT, THREE, LATE = 4.0 * np.arange(1, 9), [4, 9, 15], [20, 23, 27, 30, 36, 41]
CASES = {
    "complex images": (EIGHT, {"sampling": "images"}),
    "three echoes": (THREE, {}),
    "three echoes, rate 3, 4 coils": (THREE, {"sampling": (3, 8), "coils": 4}),
    "rate 4": (EIGHT, {"sampling": (4, 8)}),
    "late, uneven echoes, rate 2": (LATE, {"sampling": (2, 8)}),
    "bipolar, rate 2": (EIGHT, {"sampling": (2, 8), "bipolar": 1.0}),
    "32 spokes an echo": (EIGHT, {"sampling": "spokes"}),
    "rate 4, no central lines": (EIGHT, {"sampling": (4, 0)}),
    "64², 12 echoes to 60 ms, rate 8": (
        5.0 * np.arange(1, 13),
        {"size": 64, "sampling": (8, 4), "coils": 4, "field": lambda y, x: head_field(y, x) - 95},
    ),
}


def main():
    for name, (te_ms, keys) in CASES.items():
        found = []
        for changes in ({"field": no_field, "bipolar": 0.0}, {}):
            scan, truth = echo_scan(te_ms, **{"field": head_field, "size": 128} | keys | changes)
            start = time.process_time()
            found.append((*errors(qmri.reconstruct(scan), truth), time.process_time() - start))
        (plain, _, plain_seconds), (t2, hertz, seconds) = found
        print(f"| {name} | {plain:.3f} | {t2:.3f} | {hertz:.2f} | {seconds / plain_seconds:.1f} |")


if __name__ == "__main__":
    main()
