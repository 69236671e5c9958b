"""The z-step's solver: proximal alternation between the dictionary and its coefficients."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nestopt import DescentInnerSolver, InnerStep
from qmri._priors.dictionary.procrustes import by_pymanopt, by_svd
from qmri._priors.dictionary.terms import Code, PatchDictionary


@dataclass(frozen=True)
class DictionaryLearning(DescentInnerSolver[Code]):
    """With X the patches of u:

        D⁺ = argmin ½‖X − D C‖² + (λ_D/2)‖D − D_old‖² over the orthogonal matrices
        C⁺ = argmin ½‖X − D⁺C‖² + (λ_C/2)‖C − C_old‖² + Σp(C)

    Each minimum is exact, so σ₁ = λ·min(λ_D, λ_C). Their optimality conditions leave the
    subgradient λ·(−X ΔCᵀ − λ_D ΔD, −λ_C ΔC), so σ₂ = λ·sqrt(‖X‖² + λ_D² + λ_C²).
    """

    prior: PatchDictionary
    dictionary_inertia: float = 1.0
    coefficient_inertia: float = 1.0
    nearest_orthogonal: Callable[[NDArray, NDArray], NDArray] = by_svd

    @classmethod
    def by_name(cls, update: str, prior: PatchDictionary, inertia: float) -> "DictionaryLearning":
        """The solver that the option `dictionary_update` names."""
        return cls(prior, inertia, inertia, by_pymanopt if update == "pymanopt" else by_svd)

    def step(self, problem: Any, u: NDArray, z: Code, memory: None) -> InnerStep[Code]:
        prior, u = self.prior, problem.prior_images(u)
        dictionaries = self._dictionaries(u, z) if prior.learns else z.dictionaries
        # The Frobenius norm costs nothing, and the patches' means bring it close to ‖X‖₂.
        groups = u.reshape(len(dictionaries), -1)
        patch_norm = math.sqrt(prior.patch_voxels * np.vecdot(groups, groups).max())
        inertias = self.dictionary_inertia, self.coefficient_inertia
        return InnerStep(
            prior.recode(u, z, dictionaries, self.coefficient_inertia),
            sigma1=prior.weight * min(inertias),
            sigma2=prior.weight * math.hypot(patch_norm, *inertias),
        )

    def _dictionaries(self, u: NDArray, z: Code) -> NDArray:
        """D⁺."""
        prior = self.prior
        targets = (
            prior.correlation(u, z) + prior.attraction() + self.dictionary_inertia * z.dictionaries
        )
        fixed, dictionaries = prior.fixed(z), z.dictionaries.copy()
        for dictionary, target in zip(dictionaries, targets, strict=True):
            # A basis of all that is orthogonal to the fixed atoms. It is new at each step, so that
            # round-off cannot pile up.
            span = np.linalg.qr(dictionary[:, :fixed], mode="complete").Q[:, fixed:]
            learned = span.T @ target[:, fixed:], span.T @ dictionary[:, fixed:]
            dictionary[:, fixed:] = span @ self.nearest_orthogonal(*learned)
        return dictionaries
