"""The names in an output folder, which reading and writing share: its files, and their keys."""

from pathlib import Path

FORMAT_VERSION = 1
ARRAYS, RUN, REPORT, REGION_TABLE = "maps.npz", "run.json", "report.html", "regions.csv"
# Fields of the maps, by how they are stored: as an array that may be absent, as a prefix to the
# names of several arrays, or in run.json.
OPTIONAL_ARRAYS = ("affine", "relative_residual", "regions")
PREFIXES = {"atoms": "atoms_", "std": "std_"}
RUN_KEYS = ("converged", "stop_reason", "objective", "stationarity", "settings", "warnings")
# By map: its BIDS suffix, its unit there, and the factor that leads to that unit.
BIDS_MAPS = {
    "rho": ("M0map", "arbitrary", 1.0),
    "t1_ms": ("T1map", "s", 1e-3),
    "t2_ms": ("T2map", "s", 1e-3),
}
T2_STAR = "T2starmap"
BIDS_SUFFIXES = (*(suffix for suffix, _, _ in BIDS_MAPS.values()), T2_STAR)


def result_files(folder: Path, *, cfl: bool = False, regions: bool = False) -> list[Path]:
    """The files that show a `folder` to hold results, or that a user may have made there."""
    names = [ARRAYS, RUN, REPORT, *[REGION_TABLE] * regions]
    names += [stem + end for stem in BIDS_SUFFIXES for end in (".nii.gz", ".json")]
    names += [f"{name}.cfl" for name in (*BIDS_MAPS, "mask") if cfl]
    return [folder / name for name in names]
