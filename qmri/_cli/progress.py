"""The progress bar: the stage of a run, and the time left at its measured pace."""

import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from qmri._solvers.monitor import COARSE, FINE, FIT

SECONDS_BETWEEN_DRAWS, SECONDS_BETWEEN_LOGGED_DRAWS = 0.5, 10.0


class Forecast:
    """When a run will end, from the steps that its stages report."""

    def __init__(self, clock: Callable[[], float] = time.monotonic):
        self.stage, self.done, self.left, self._clock = "", 0, 0.0, clock
        self._start = clock()
        self._steps: list[tuple[float, int]] = []
        self._end: float | None = None

    def reached(self, stage: str, done: int, left: float, later: float = 0) -> None:
        now = self._clock()
        # A resumed stage has steps behind it that took no time here.
        if stage != self.stage or done < self.done:
            self._steps = [(now, done)]
        elif done > self.done:
            self._steps.append((now, done))
            # The first steps of a stage are slower than the rest.
            then, before = self._steps[(len(self._steps) - 1) // 2]
            self._end = now + (now - then) / (done - before) * (left + later * (done + left))
        self.stage, self.done, self.left = stage, done, left

    def seconds(self) -> tuple[float, float | None]:
        """The time so far and the time left, which is None at first and once it has run out."""
        now = self._clock()
        if self._end is None or (self._end < now and self.left):
            return now - self._start, None
        return now - self._start, max(self._end - now, 0)


class ProgressBar:
    """A `Watcher`. It appears on its first call, after the input is checked, and then ticks."""

    def __init__(self, label: str):
        self._label, self._forecast, self._objective = label, Forecast(), ""
        self._bar: Any = None
        self._closed = threading.Event()
        self._ticker = threading.Thread(target=self._tick, daemon=True)

    def __enter__(self) -> "ProgressBar":
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        if self._bar is not None:
            self._ticker.join()
            self._update()
            self._bar.close()

    def __call__(self, iteration: int, most: int, objective: float) -> None:
        # A method that does not say how far it will go may take all its iterations.
        if iteration and (
            iteration != self._forecast.done or self._forecast.stage in (COARSE, FINE)
        ):
            self.reached(FIT, iteration, most - iteration)
        self._objective = f", objective {objective:.6g}" if iteration else ""

    def reached(self, stage: str, done: int, left: float, later: float = 0) -> None:
        is_new = stage != self._forecast.stage
        self._forecast.reached(stage, done, left, later)
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(desc=self._label, total=1, bar_format="{desc}: {bar:20}")
            self._ticker.start()
        if is_new:
            self._draw()

    def _tick(self) -> None:
        seconds = SECONDS_BETWEEN_DRAWS if sys.stderr.isatty() else SECONDS_BETWEEN_LOGGED_DRAWS
        while not self._closed.wait(seconds):
            self._draw()

    def _draw(self) -> None:
        self._update()
        self._bar.refresh()

    def _update(self) -> None:
        forecast, clock = self._forecast, self._bar.format_interval
        (elapsed, left), stage = forecast.seconds(), forecast.stage
        if stage == FIT:
            stage += f", iteration {forecast.done}"
        elif stage not in (COARSE, FINE) and (total := forecast.done + forecast.left):
            stage += f" {forecast.done}/{total:.0f}"
        times = clock(elapsed) + (f", about {clock(max(left, 1))} left" if left else "")
        if left is not None:
            self._bar.n = 1 - left / (elapsed + left) if left else 1
        self._bar.bar_format = f"{{desc}}: {{bar:20}} {stage} [{times}{self._objective}]"
