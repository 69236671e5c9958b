"""From a `Scan` to `Maps`."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

from qmri._errors import InputError
from qmri._maps import LabelImage, Maps
from qmri._scan import Scan
from qmri._scan.drawn import place_drawn
from qmri._study.cluster import OnDask
from qmri._study.job import Job
from qmri._study.parts import parts_of
from qmri._study.plan import CHECKPOINT_SECONDS, Plan
from qmri._study.schedule import InProcess, run_jobs


def reconstruct(
    scan: Scan,
    *,
    method: str = "nested",
    preset: str | None = None,
    mask: LabelImage | None = None,
    regions: LabelImage | None = None,
    progress: Callable[[int, int, float], object] | None = None,
    client: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    checkpoint_seconds: float = CHECKPOINT_SECONDS,
    **options: Any,
) -> Maps:
    """Estimate the density and the model's maps, of one slice, a volume or a 3-D scan.

    Args:
        method: "nested", "one-step", "lm" or "blip".
        preset: "paper16" or "paper32" for the paper's objective and weights. By default the
            scale, the phase, the noise and the weights all come from the data.
        mask: boolean `(ny, nx)` or `(nz, ny, nx)`, true in the body, or a file. By default it
            is found from the data.
        regions: a label image, as an array or a file, for `Maps.region_table` and `regions.csv`.
            It has no effect on the maps.
        progress: called with the iteration, the most iterations, and the objective. For a volume
            it counts finished slices or planes. For a single fit on a `client` it is not called.
        client: a `dask.distributed.Client` to run the fits on. The maps are the same.
        checkpoint: a folder that keeps the work done so far. The same call again goes on from it,
            and another scan or other settings are refused. Delete it once the maps are saved.
        checkpoint_seconds: the least time between two writes of an unfinished fit.
        options: those of `qmri recon`, such as `iterations=50`.
    """
    if not isinstance(scan, Scan):
        raise InputError(f"scan must be a Scan, as load_scan gives, not a {type(scan).__name__}")
    plan = Plan.of(method, preset, **options)
    # A worker may have more memory than this machine, and checks for itself.
    if client is None:
        parts_of(scan).size().check(plan.options)
    scan, mask, labels = place_drawn(scan, mask, regions)
    runner = InProcess() if client is None else OnDask(client)
    job = Job(scan, plan, mask)
    job.progress = progress
    if checkpoint is not None:
        job.use_checkpoint(Path(checkpoint), checkpoint_seconds)
    for _, outcome in run_jobs({None: lambda: job}, runner):
        if isinstance(outcome, Exception):
            raise outcome
    return job.maps().with_regions(labels)
