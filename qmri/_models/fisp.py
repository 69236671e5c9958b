"""Inversion-recovery FISP, by extended phase graphs."""

from numpy.typing import NDArray

from qmri._models.pulse_train import PulseTrain


class Fisp(PulseTrain):
    """After each echo, a gradient winds the voxel through one more turn. TE is 0 unless given."""

    known_maps = ("b1",)
    default_echo_fraction = 0.0

    def _add_echoes(
        self, out: NDArray, share: float, t1_ms: NDArray, t2_ms: NDArray, **known: NDArray
    ) -> None:
        self._add_phase_graph(out, share, t1_ms, t2_ms, known["b1"], spoiled=True)
