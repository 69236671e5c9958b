"""The patch dictionary as the default method uses it: its weights, its start and its solver."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from numpy.typing import NDArray

from qmri._priors.base import Prior, chosen_weights
from qmri._priors.dictionary.learning import DictionaryLearning
from qmri._priors.dictionary.penalty import THRESHOLDS
from qmri._priors.dictionary.terms import Code, PatchDictionary


@dataclass(frozen=True)
class Rule:
    """The constants of the weights, chosen by the loss of tests/benchmarks/fit_rule.py.

    Attributes:
        weight: the prior's curvature over the data's is this times the level's fourth root.
        sparsity: β over the level.
    """

    weight: float = 1.7
    sparsity: float = 1.1


RULE = Rule()
_INERTIA, _ANCHOR = 0.06, 0.3


class DictionaryPrior(PatchDictionary, Prior):
    """A dictionary of patches less their means, which each run learns near its start."""

    own_options = ("patch_size", "dictionary", "threshold", "dictionary_update")
    update: str

    @classmethod
    def for_level(cls, level: float, dimensions: int, options: Mapping[str, Any]) -> Self:
        side = options["patch_size"]
        weight = RULE.weight * level**-1.75 / side**dimensions
        prior = cls(
            **chosen_weights(weight, RULE.sparsity * level, options),
            patch_size=side,
            dimensions=dimensions,
            penalty=THRESHOLDS[options["threshold"]],
            coupled=options["dictionary"] == "coupled",
            free_means=True,
            learns=options["dictionary_update"] != "fixed",
        )
        prior.update = options["dictionary_update"]
        return prior

    @classmethod
    def coefficients_per_voxel(cls, maps: int, dimensions: int, options: Mapping[str, Any]) -> int:
        return int(maps * options["patch_size"] ** dimensions)

    def start(self, u: NDArray, learned: Mapping[str, NDArray] | None = None) -> Code:
        z = self.best_code(u, (learned or {}).get("dictionaries"))
        self.anchor(u, z, _ANCHOR)
        return z

    def solver(self) -> DictionaryLearning:
        return DictionaryLearning.by_name(self.update, self, _INERTIA)

    def learned(self, z: Code) -> dict[str, NDArray]:
        # Atoms that turn further with every run gain T1 in a slice, but only lose T2 in a volume.
        return {"dictionaries": z.dictionaries} if self.dimensions == 2 else {}

    def atoms(self, z: Code, names: Sequence[str]) -> dict[str, NDArray]:
        return self.labelled_atoms(z, names)
