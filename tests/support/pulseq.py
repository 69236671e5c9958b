"""Small fingerprinting sequences, written by pypulseq."""

import warnings

import numpy as np
import pypulseq as pp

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


def write(path, blocks, *, old=False):
    """`old` writes version 1.4, which states no pulse's use."""
    sequence = pp.Sequence()
    sequence.set_definition("FOV", list(FOV_M))
    for events in blocks:
        sequence.add_block(*events)
    with warnings.catch_warnings(action="ignore"):
        sequence.write(str(path), check_timing=False, v141_compat=old)
    return path


def _lobe(axis, area):
    return pp.make_trapezoid(axis, area=area, duration=1.5e-3)
