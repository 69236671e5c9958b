"""The phase that gradient echoes gather, as a part of the encoding."""

import numpy as np
from numpy.typing import NDArray

from qmri._encodings.base import Encoding
from qmri._encodings.coils import Coils, of_one_coil
from qmri._encodings.modulated import Modulated
from qmri._models.base import Echoes
from qmri._problem.polynomials import phasor


class Precession(Modulated):
    """`inner`, with each frame turned by exp(i·(2π·f·time + ψ + θ·polarity)).

    Attributes:
        fields: `(2 or 3, *shape)`: the off-resonance f in Hz, the phase ψ that the image's
            polynomial one lacks, and θ if the readouts are bipolar.
        rates: `(fields, frames)`, each frame's angle for one unit of each field.
    """

    def __init__(self, inner: Encoding, echoes: Echoes, fields: NDArray):
        self.fields, self.rates = fields, rates_of(echoes)[: len(fields)]
        super().__init__(inner, turns(self.rates, fields)[None])

    def with_fields(self, fields: NDArray) -> "Precession":
        other = self.with_voxel_factors(turns(self.rates, fields)[None])
        other.fields = fields
        return other


def rates_of(echoes: Echoes) -> NDArray:
    times_ms, polarities = echoes
    return np.array([2e-3 * np.pi * times_ms, np.ones_like(times_ms), polarities], np.float32)


def turns(rates: NDArray, fields: NDArray) -> NDArray:
    """The unit phasors `(frames, *shape)`."""
    return phasor(np.tensordot(rates.T, fields, 1))


def precession_in(encoding: Encoding) -> Precession | None:
    single = of_one_coil(encoding)
    return single if isinstance(single, Precession) else None


def with_fields(encoding: Encoding, echoes: Echoes | None, fields: NDArray | None) -> Encoding:
    """The `encoding` with these `fields` in place of any that it has. Itself, for none."""
    if echoes is None or fields is None:
        return encoding
    if isinstance(encoding, Coils):
        return Coils(with_fields(encoding.inner, echoes, fields), encoding.maps)
    if isinstance(encoding, Precession):
        return encoding.with_fields(fields)
    return Precession(encoding, echoes, fields)
