"""What to do with each scan."""

from dataclasses import dataclass, replace
from typing import Any

from qmri._methods.options import BASELINE_ITERATIONS, DEFAULTS, METHODS, PRESETS, Options, one_of

CHECKPOINT_SECONDS = 10.0


@dataclass(frozen=True)
class Plan:
    """The method and its checked options, complete with the defaults."""

    method: str
    preset: str | None
    options: Options

    @classmethod
    def of(cls, method: str = "nested", preset: str | None = None, **options: Any) -> "Plan":
        one_of("method", method, METHODS)
        defaults = DEFAULTS if preset is None else PRESETS[one_of("preset", preset, tuple(PRESETS))]
        if method in ("lm", "blip"):
            defaults = replace(defaults, iterations=BASELINE_ITERATIONS)
        return cls(method, preset, Options.parse(options).over(defaults))

    def settings(self) -> dict[str, Any]:
        return {"method": self.method, "preset": self.preset, **self.options.given()}
