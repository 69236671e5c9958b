"""The stage and the time left that a run shows."""

import time
from types import SimpleNamespace

import pytest

from qmri._cli import progress
from qmri._options import Options
from qmri._solvers.descent import _iterations_left
from qmri._solvers.monitor import COARSE, FINE, FIT


def test_the_time_left_follows_the_pace_of_a_resumed_stage():
    now = [0]
    forecast = progress.Forecast(lambda: now[0])
    forecast.reached(COARSE, 5, 7, 2)
    assert forecast.seconds() == (0, None)
    now[0] = 10
    forecast.reached(COARSE, 6, 6, 2)
    now[0] = 14
    assert forecast.seconds() == (14, 60 + 240 - 4)
    now[0] = 400
    assert forecast.seconds() == (400, None)


@pytest.mark.parametrize(("most", "left"), [(300, 14), (10, 4)])
def test_the_iterations_left_come_from_the_fall_of_the_stationarity(most, left):
    history = [SimpleNamespace(stationarity=0.5**step) for step in range(7)]
    run = SimpleNamespace(iterations=6, history=history, stop_reason=None)
    assert _iterations_left(run, Options(iterations=most, tolerance=0.5**20)) == pytest.approx(left)


def test_the_bar_names_the_stage_and_is_redrawn_while_nothing_is_reported(capsys, monkeypatch):
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LOGGED_DRAWS", 0.005)
    with progress.ProgressBar("scan") as bar:
        bar.reached(FINE, 0, 3)
        shown, deadline = "", time.monotonic() + 5
        while shown.count(FINE) < 3 and time.monotonic() < deadline:
            time.sleep(0.005)
            shown += capsys.readouterr().err
        bar(2, 300, 1.5)
    assert shown.count(FINE) >= 3
    assert f"{FIT}, iteration 2" in capsys.readouterr().err
