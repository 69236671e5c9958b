"""From true maps to noisy, undersampled k-space."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qmri._errors import InputError
from qmri._models import SignalModel, build_model
from qmri._scan import Scan
from qmri._simulation.acquisition import lobe_train, sampled_rows, smooth_phase
from qmri._simulation.anatomy import Source, true_maps
from qmri._simulation.tissues import CSF
from qmri._validation import per_frame

DEFAULT_FRAMES = 100
# The paper shrinks the times until those of CSF are 250 ms: the factor, and the range in ms.
SCALED_TIMES = {"t1": (250 / CSF.t1_ms, (10.0, 300.0)), "t2": (250 / CSF.t2_ms, (5.0, 300.0))}
VOXELS_PER_BLOCK = 2048


def simulate(
    source: Source = None,
    *,
    tissues: Mapping[int, Sequence[float]] | None = None,
    size: int | tuple[int, int] | None = None,
    rate: int = 16,
    sampling: str = "shifted",
    noise_std: float = 1.0,
    seed: int = 0,
    frames: int | None = None,
    flip_angle_deg: ArrayLike | None = None,
    tr_ms: ArrayLike = 12.0,
    te_ms: ArrayLike | None = None,
    scaled_times: bool = False,
    phase_rad: ArrayLike | str = 0.0,
    scale: float = 1.0,
) -> Scan:
    """An inversion-recovery bSSFP scan with one coil and Cartesian rows, carrying its `truth`.

    Args:
        source: None for the built-in head; a label image `(ny, nx)`; a `Maps`; or a mapping
            with the images `rho`, `t1_ms` and `t2_ms`.
        tissues: `(rho, t1_ms, t2_ms)` by label, other labels being air. Default: BrainWeb's.
        size: `n` or `(ny, nx)`. Default: the source's own, and 256 for the built-in head.
        rate: each frame measures one k-space row in `rate`.
        sampling: "shifted" (frame t has the rows ky ≡ t mod `rate`) or "random" rows.
        noise_std: of the real and of the imaginary part, before `scale`. Built-in ρ is up to 100.
        seed: of the noise and the random rows.
        frames: default: the length of the sequence, or 100 if that is given by single numbers.
        flip_angle_deg, tr_ms, te_ms: a number, or one value a frame. By default the flip angles
            are a train of sine lobes, and TE is TR/2.
        scaled_times: shrink T1 and T2 as the paper does, and give the scan ranges to match.
        phase_rad: the image's phase: a number, an image `(ny, nx)` or "smooth".
        scale: a factor on the data, their noise and the true ρ.
    """
    if not 0 <= noise_std < np.inf:
        raise InputError(f"noise_std must be finite and not negative, but is {noise_std}")
    if not 0 < scale < np.inf:
        raise InputError(f"scale must be finite and positive, but is {scale}")
    if frames is None:
        longest = max(np.size(v) for v in (1, flip_angle_deg, tr_ms, te_ms) if v is not None)
        frames = longest if longest > 1 else DEFAULT_FRAMES
    frames = _whole("frames", frames)
    sequence: dict[str, Any] = {
        "flip_angle_deg": lobe_train(frames) if flip_angle_deg is None else flip_angle_deg,
        "tr_ms": tr_ms,
        **({} if te_ms is None else {"te_ms": te_ms}),
    }
    sequence = {name: per_frame(name, values) for name, values in sequence.items()}
    model = build_model("bssfp", frames, sequence)
    truth = true_maps(source, tissues, _shape(size))
    if not truth["rho"].any():
        raise InputError(f"at size {size} no voxel of the object is left")
    ranges = _shrink_times(truth) if scaled_times else {}
    truth["rho"] = truth["rho"] * scale
    shape = truth["rho"].shape
    rng = np.random.default_rng(_whole("seed", seed, least=0))
    rows = sampled_rows(sampling, frames, shape[0], _whole("rate", rate), rng)

    # Each frame's image is overwritten by its k-space, so only one series is ever held.
    series = _image_series(model, frames, truth, _phase(phase_rad, shape))
    for frame, measured in zip(series, rows, strict=True):
        lines = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(frame), norm="ortho"))[measured]
        real, imaginary = rng.normal(0, noise_std * scale, (2, *lines.shape))
        frame[:] = 0
        frame[measured] = lines + real + 1j * imaginary
    mask = np.repeat(rows[:, :, None], shape[1], axis=2)
    return Scan(kspace=series, mask=mask, model="bssfp", truth=truth, **sequence, **ranges)


def _whole(name: str, value: object, *, least: int = 1) -> int:
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, but is {value}")
    return int(value)


def _shape(size: int | tuple[int, int] | None) -> tuple[int, int] | None:
    if size is None:
        return None
    sides = [_whole("size", side) for side in np.ravel(size)]
    if len(sides) not in (1, 2):
        raise InputError(f"size must be one number or two (ny, nx), but has {len(sides)}")
    return sides[0], sides[-1]


def _phase(phase_rad: ArrayLike | str, shape: tuple[int, ...]) -> NDArray:
    if isinstance(phase_rad, str):
        if phase_rad == "smooth":
            return smooth_phase(shape)
    elif np.shape(phase_rad) in ((), shape) and np.all(np.isfinite(phase_rad)):
        return np.broadcast_to(phase_rad, shape)
    raise InputError(f"phase_rad must be 'smooth', a finite number or an image of shape {shape}")


def _shrink_times(truth: dict[str, NDArray]) -> dict[str, Any]:
    """Scale the times in `truth`. Returns the scan's ranges, widened if they would not hold it."""
    ranges = {}
    for name, (factor, (lower, upper)) in SCALED_TIMES.items():
        truth[f"{name}_ms"] = truth[f"{name}_ms"] * factor
        times = truth[f"{name}_ms"][truth["rho"] > 0]
        ranges[f"{name}_range_ms"] = (min(lower, times.min()), max(upper, times.max()))
    return ranges


def _image_series(
    model: SignalModel, frames: int, truth: Mapping[str, NDArray], phase: NDArray
) -> NDArray:
    """The complex images `(frames, ny, nx)`."""
    density = (truth["rho"] * np.exp(1j * phase)).ravel()
    values = [truth[parameter.name].ravel() for parameter in model.parameters]
    series = np.zeros((frames, density.size), np.complex64)
    body = np.flatnonzero(density)
    for start in range(0, body.size, VOXELS_PER_BLOCK):
        block = body[start : start + VOXELS_PER_BLOCK]
        series[:, block] = model.signal(*(value[block] for value in values)).T * density[block]
    return series.reshape(frames, *phase.shape)
