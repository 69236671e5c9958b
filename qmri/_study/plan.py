"""The method and the options with which each scan is reconstructed."""

from dataclasses import dataclass, replace
from typing import Any

from qmri._errors import InputError
from qmri._options import BASELINE_ITERATIONS, DEFAULTS, METHODS, PRESETS, Options, one_of
from qmri._scan import Scan

CHECKPOINT_SECONDS = 10.0
# The version of the methods that run with no preset. Results of version 1 do not record it.
METHOD_VERSION = 2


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
        chosen = Options.parse(options)
        complete = chosen.over(defaults)
        chosen.refuse_other_priors(complete.prior)
        if preset is not None and complete.prior != defaults.prior:
            raise InputError(
                f"a preset is the paper's objective, with its {defaults.prior} prior: "
                f"leave out the preset to use {complete.prior}"
            )
        if preset is not None and complete.fit_b1:
            raise InputError(
                "a preset is the paper's objective, which fits no B1: leave out the preset to use "
                "fit_b1"
            )
        return cls(method, preset, complete)

    def with_b1_start(self, scan: Scan) -> Scan:
        """The `scan`, with a start for B1 if that is to be fitted."""
        if not self.options.fit_b1:
            return scan
        if "b1" not in scan.signal_model.known_maps:
            name = scan.model if isinstance(scan.model, str) else type(scan.model).__name__
            raise InputError(f"the {name} model does not depend on B1: leave out fit_b1")
        try:
            return replace(scan, b1=1.0) if scan.b1 is None else scan
        except InputError as error:
            raise InputError(f"fit_b1 counts as a given b1, and {error}") from None

    def settings(self) -> dict[str, Any]:
        version = {"method_version": METHOD_VERSION} if self.preset is None else {}
        return {"method": self.method, "preset": self.preset, **version, **self.options.as_dict()}
