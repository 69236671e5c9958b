"""From a `Scan` to `Maps`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from qmri import _validation as valid
from qmri._encodings.cartesian import Cartesian
from qmri._errors import InputError
from qmri._maps import Maps
from qmri._methods import automatic, paper
from qmri._methods.baselines import BASELINE_ITERATIONS
from qmri._methods.body import body_mask
from qmri._methods.estimate import Measurement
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
    given = Measurement(
        model=model,
        encoding=Cartesian(scan.mask),
        samples=scan.kspace[:, 0][scan.mask],
        ranges=scan.ranges,
        noise_std=scan.noise_std,
    )
    with own_threads():
        estimate = (automatic if preset is None else paper).reconstruct(
            given, method, chosen, progress or (lambda *_: None)
        )
    return Maps(
        rho=estimate.maps[0],
        parameters={p.name: m for p, m in zip(model.parameters, estimate.maps[1:], strict=True)},
        mask=body_mask(estimate.maps[0]) if body is None else body,
        affine=scan.affine,
        atoms=estimate.atoms,
        converged=estimate.converged,
        stop_reason=estimate.stop_reason,
        objective=estimate.objective,
        stationarity=estimate.stationarity,
        settings={"method": method, "preset": preset, **chosen.given(), **estimate.settings},
        warnings=estimate.warnings,
    )
