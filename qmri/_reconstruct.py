"""From a `Scan` to `Maps`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from qmri import _validation as valid
from qmri._encodings.base import Encoding
from qmri._encodings.cartesian import Cartesian
from qmri._encodings.images import Images
from qmri._encodings.non_cartesian import NonCartesian
from qmri._errors import InputError
from qmri._limits import check_memory
from qmri._maps import Maps
from qmri._methods import automatic, paper
from qmri._methods.baselines import BASELINE_ITERATIONS
from qmri._methods.measurement import Measurement
from qmri._methods.options import DEFAULTS, METHODS, PRESETS, Options, one_of
from qmri._scan import Scan
from qmri._threads import own_threads


def reconstruct(
    scan: Scan,
    *,
    method: str = "nested",
    preset: str | None = None,
    mask: ArrayLike | None = None,
    progress: Callable[[int, int, float], object] | None = None,
    **options: Any,
) -> Maps:
    """Estimate the density and the model's maps.

    Args:
        method: "nested", "one-step", "lm" or "blip".
        preset: "paper16" or "paper32" for the paper's objective and weights. By default the
            scale, the phase, the noise and the weights all come from the data.
        mask: boolean `(ny, nx)`, true in the body. By default it is found from the data.
        progress: called with the iteration, the most iterations, and the objective.
        options: those of `qmri recon`, such as `iterations=50`.
    """
    one_of("method", method, METHODS)
    defaults = DEFAULTS if preset is None else PRESETS[one_of("preset", preset, tuple(PRESETS))]
    if method in ("lm", "blip"):
        defaults = replace(defaults, iterations=BASELINE_ITERATIONS)
    chosen = Options.parse(options).over(defaults)
    body = None if mask is None else valid.binary("the body mask", mask)
    if body is not None and body.shape != scan.shape:
        raise InputError(f"the body mask has shape {body.shape}, but the image has {scan.shape}")
    model = scan.signal_model
    _check_memory(scan, chosen)
    with own_threads():
        given = _measurement(scan, body, chosen.virtual_coils, even=preset is None)
        estimate = (automatic if preset is None else paper).reconstruct(
            given, method, chosen, progress or (lambda *_: None)
        )
    return Maps(
        rho=estimate.maps[0],
        parameters={p.name: m for p, m in zip(model.parameters, estimate.maps[1:], strict=True)},
        mask=estimate.mask,
        std=dict(zip(["rho", *(p.name for p in model.parameters)], estimate.std, strict=True)),
        relative_residual=estimate.residual,
        affine=scan.affine,
        atoms=estimate.atoms,
        converged=estimate.converged,
        stop_reason=estimate.stop_reason,
        objective=estimate.objective,
        stationarity=estimate.stationarity,
        settings={"method": method, "preset": preset, **chosen.given(), **estimate.settings}
        | ({"reading": list(scan.notes)} if scan.notes else {}),
        warnings=[*scan.warnings, *estimate.warnings],
    )


def _check_memory(scan: Scan, options: Options) -> None:
    """Measured bytes, rounded down, so that only a job that cannot fit is refused."""
    atoms = (1 + len(scan.signal_model.parameters)) * options.patch_size**2
    coils = min(scan.coils, options.virtual_coils or 8)
    per_voxel = 800 + 16 * atoms + 200 * (coils - 1)
    voxels = scan.shape[0] * scan.shape[1]
    samples = scan.frames * voxels if scan.mask is None else int(np.count_nonzero(scan.mask))
    check_memory(
        f"a slice of {scan.shape[0]} x {scan.shape[1]} voxels and {scan.frames} frames",
        voxels * per_voxel + 24 * samples * scan.coils,
        "; use fewer frames or coils, a smaller image, or a larger machine",
    )


def _measurement(
    scan: Scan, body: NDArray | None, virtual_coils: int | None, *, even: bool
) -> Measurement:
    encoding: Encoding
    magnitude = False
    if scan.images is not None:
        real = not np.iscomplexobj(scan.images)
        encoding, samples = Images(scan.frames, scan.shape, real=real), scan.images.reshape(1, -1)
        magnitude = real and samples.min() >= 0
    else:
        samples = np.moveaxis(scan.kspace, 1, 0)[:, scan.mask]
        if scan.trajectory is None:
            encoding = Cartesian(scan.mask)
        else:
            encoding = NonCartesian(scan.trajectory, scan.mask, scan.shape)
    return Measurement(
        model=scan.signal_model,
        encoding=encoding.evened() if even else encoding,
        samples=np.ascontiguousarray(samples, np.result_type(samples, np.complex64)),
        ranges=scan.ranges,
        noise_std=scan.noise_std,
        known={name: _filled(name, np.asarray(v)) for name, v in scan.known_maps.items()},
        magnitude=magnitude,
        body=body,
    ).with_virtual_coils(scan.coil_maps, scan.noise_samples, virtual_coils)


def _filled(name: str, image: NDArray) -> NDArray:
    """A B1 map is often 0 outside its own mask. There it takes the nearest value."""
    if name != "b1" or image.min() > 0:
        return image
    y, x = ndimage.distance_transform_edt(image <= 0, return_distances=False, return_indices=True)
    return image[y, x]
