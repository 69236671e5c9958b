"""Small sequences written by pypulseq, and their signal from spins that follow each waveform."""

import warnings
from itertools import pairwise

import numpy as np
import pypulseq as pp
from scipy.spatial.transform import Rotation

from qmri._files.overrides import read_overrides
from qmri._files.pulseq.model import for_own_sampling

FLIPS_DEG = np.array([10.0, 25, 40, 55, 30, 15])
TRS_MS = np.array([8.0, 9, 8.5, 10, 9.5, 9.5])
TE_MS, TI_MS = 3.0, 20.0
FOV_M = (0.25, 0.25, 0.005)
SAMPLES = 32


def hard_pulse(flip_deg, use="undefined", **options):
    return pp.make_block_pulse(np.deg2rad(flip_deg), duration=1e-3, use=use, **options)


def inversion(use="inversion"):
    """The blocks up to the first excitation, whose centre is 0.6 ms into its own."""
    pulse = pp.make_adiabatic_pulse("hypsec", duration=10e-3, dwell=1e-5, use=use)
    spoiler = pp.make_trapezoid("z", area=2000, duration=4e-3)
    return [[pulse], [spoiler, pp.make_delay((TI_MS - 5.6) * 1e-3)]]


def train(rf_deg=0, adc_deg=None, spoiler_turns=0, offsets_hz=0, flips_deg=FLIPS_DEG):
    """Cartesian lines: four blocks a frame, of which the third is the readout."""
    adc_deg = rf_deg if adc_deg is None else adc_deg
    read = pp.make_trapezoid("x", flat_area=SAMPLES / FOV_M[0], flat_time=1.6e-3, rise_time=1e-4)
    wind = pp.make_trapezoid("x", area=-read.area / 2, duration=1.5e-3)
    frames = np.broadcast_arrays(flips_deg, TRS_MS, rf_deg, adc_deg, spoiler_turns, offsets_hz)
    blocks = []
    for line, (flip, tr, rf_phase, adc_phase, turns, offset) in enumerate(np.transpose(frames)):
        select = pp.make_trapezoid("z", amplitude=4e5, flat_time=1e-3, rise_time=1e-4)
        rf = pp.make_sinc_pulse(
            np.deg2rad(flip),
            duration=1e-3,
            delay=1e-4,
            dwell=1e-5,
            phase_offset=np.deg2rad(rf_phase),
            freq_offset=offset,
            use="excitation",
        )
        adc = pp.make_adc(SAMPLES, duration=1.6e-3, delay=1e-4, phase_offset=np.deg2rad(adc_phase))
        ky, kz = (line + 1) / FOV_M[1], -select.area / 2
        before = [_lobe("y", ky), _lobe("z", kz)]
        after = [_lobe("y", -ky), _lobe("z", kz + turns / FOV_M[2])]
        rest = pp.make_delay((tr - 4.5) * 1e-3)
        blocks += [[rf, select], [wind, *before], [read, adc], [wind, *after, rest]]
    return blocks


def write(path, blocks, *, old=False, fov_m=FOV_M):
    """`old` writes version 1.4, which states no pulse's use."""
    sequence = pp.Sequence()
    sequence.set_definition("FOV", list(fov_m))
    for events in blocks:
        sequence.add_block(*events)
    with warnings.catch_warnings(action="ignore"):
        sequence.write(str(path), check_timing=False, v141_compat=old)
    return path


def described(path, frames=None, **settings):
    """What the file says to a scan that has its own sampling."""
    overrides = read_overrides(path, settings)
    content = for_own_sampling(overrides.pulseq, overrides.keys, frames)
    content.notes += overrides.notes
    content.warnings += overrides.warnings
    return content


def crusher(turns=4, duration=1e-3):
    return pp.make_trapezoid("z", area=turns / FOV_M[2], duration=duration)


def shots(flips_deg, turns=2, phases_deg=0):
    """Hard pulses 6 ms apart, each with one sample half way to the next."""
    blocks = []
    for flip, phase in np.broadcast(flips_deg, np.deg2rad(phases_deg)):
        rf = pp.make_block_pulse(np.deg2rad(flip), duration=2e-4, phase_offset=phase)
        adc = pp.make_adc(1, dwell=2e-5, delay=2.89e-3, phase_offset=phase)
        blocks += [[rf], [adc, pp.make_delay(3e-3)], [crusher(turns), pp.make_delay(2.8e-3)]]
        blocks[-1] = blocks[-1][not turns :]
    return blocks


def line(row, size=8, oversampling=1, backwards=False, **adc):
    """Three blocks that read one row of k-space, and leave no gradient area."""
    count, sign = size * oversampling, -1 if backwards else 1
    read = pp.make_trapezoid("x", flat_area=sign * size / FOV_M[0], flat_time=8e-4, rise_time=1e-4)
    start = -read.area / 2 - 0.5 / oversampling / FOV_M[0]
    ky = [[_lobe("y", way * row / FOV_M[1])] if row else [] for way in (1, -1)]
    return [
        [_lobe("x", start), *ky[0]],
        [read, pp.make_adc(count, duration=8e-4, delay=1e-4, **adc)],
        [_lobe("x", -read.area - start), *ky[1]],
    ]


def isochromats(blocks, t1_ms, t2_ms, z_m=None):
    """The mean signal at the middle of each ADC event, of spins along z, in steps of 10 µs."""
    z_m = (np.arange(251) / 251 - 0.5) * FOV_M[2] if z_m is None else z_m
    spins, signal, step = np.tile([0.0, 0, 1], (len(z_m), 1)), [], 1e-5

    def relaxed(spins, time):
        e1, e2 = np.exp(-1e3 * time / t1_ms), np.exp(-1e3 * time / t2_ms)
        return spins * [e2, e2, e1] + [0, 0, 1 - e1]

    for block in blocks:
        times = (np.arange(round(pp.calc_duration(*block) / step)) + 0.5) * step
        field, gradient, read = 0j * times, 0 * times, {}
        for event in block:
            if event.type == "rf":
                since = times - event.delay
                phase = np.exp(1j * (event.phase_offset + 2 * np.pi * event.freq_offset * since))
                inside = (since > 0) & (since < event.shape_dur)
                field = np.interp(since, event.t, event.signal) * phase * inside
            elif event.type == "trap" and event.channel == "z":
                corners = np.cumsum(
                    [event.delay, event.rise_time, event.flat_time, event.fall_time]
                )
                gradient = np.interp(times, corners, event.amplitude * np.array([0, 1, 1, 0]))
            elif event.type == "adc":
                middle = event.delay + event.dwell * event.num_samples / 2
                read[round(middle / step)] = event.phase_offset
        sounding = np.flatnonzero(field)
        edges = np.unique([0, len(times), *read, *sounding, *sounding + 1]).astype(int)
        for first, last in pairwise(edges):
            if first in read:
                signal.append((spins @ [1, 1j, 0]).mean() * np.exp(-1j * read[first]))
            axis = np.tile([-field[first].real, -field[first].imag, 0], (len(spins), 1))
            axis[:, 2] = gradient[first:last].sum() * z_m
            half = (last - first) * step / 2
            turn = Rotation.from_rotvec(2 * np.pi * step * axis)
            spins = relaxed(turn.apply(relaxed(spins, half)), half)
    return np.array(signal)


def _lobe(axis, area):
    return pp.make_trapezoid(axis, area=area, duration=1.5e-3)
