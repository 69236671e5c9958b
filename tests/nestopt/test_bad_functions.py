"""A fault in a user's function is named, and costs neither the last iterate nor the start."""

import numpy as np
import pytest

import nestopt
from tests.support.problems import ProximalGradient, SparseFit, run, trajectory


def spoil(problem, solver, where, change):
    """From now on, pass one of the user's outputs through `change`."""
    method, _, part = where.partition(".")
    owner = solver if method == "step" else problem
    original = getattr(owner, method)

    def spoiled(*arguments):
        out = original(*arguments)
        if method == "step":
            return nestopt.InnerStep(change(out.z), out.sigma1, out.sigma2)
        if not part:
            return change(out)
        parts = {"value": out.value, "gradient": out.gradient, "curvature": out.curvature}
        curved = part == "curvature"
        parts[part] = (lambda d: change(out.curvature(d))) if curved else change(parts[part])
        return nestopt.LocalModel(**parts)

    setattr(owner, method, spoiled)


@pytest.mark.parametrize("extrapolate", [False, True])
@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ("misfit.value", r"f + h is nan"),
        ("misfit.gradient", "gradient of f"),
        ("misfit.curvature", "curvature product"),
        ("coupling.value", "h is nan"),
        ("coupling.gradient", "gradient of h"),
        ("regularizer", "R(z) is nan"),
        ("subgradient_distance", "subgradient distance"),
        ("step", "inner step"),
    ],
)
def test_a_nan_is_named_and_the_run_resumes_once_it_is_mended(where, cause, extrapolate):
    problem, solver = SparseFit(), ProximalGradient()
    options = {"extrapolate": extrapolate, "max_iterations": 8}
    whole = trajectory(problem, **options)

    def callback(result):
        if result.iterations == 3:
            spoil(problem, solver, where, lambda x: x * np.nan)

    failed = run(problem, solver, callback=callback, **options)
    assert failed.stop_reason is nestopt.StopReason.NOT_FINITE
    assert cause in failed.message
    assert np.array_equal(failed.u, whole[failed.iterations].u)
    assert np.array_equal(failed.z, whole[failed.iterations].z)
    assert run(SparseFit(), resume=failed, **options).history == whole[-1].history


@pytest.mark.parametrize(
    ("where", "change", "cause"),
    [
        ("misfit.value", lambda x: np.full(2, x), r"value .* shape \(2,\)"),
        ("misfit.value", np.complex128, "value .* complex"),
        ("misfit.gradient", lambda x: x[:, None], r"gradient of f has shape \(6, 1\)"),
        ("coupling.gradient", lambda x: x + 0j, "gradient of h is complex"),
        ("coupling.curvature", lambda x: x[:1], "curvature product of h has shape"),
        ("step", lambda x: x[:1], "z changed shape"),
        ("bounds", lambda x: (np.zeros(5), 1), "bounds of shapes"),
        ("bounds", lambda x: (0, np.complex128(1)), "bounds are complex"),
        ("bounds", lambda x: x[::-1], "box is empty"),
    ],
)
def test_a_wrong_shape_or_type_is_named(where, change, cause):
    problem, solver = SparseFit(), ProximalGradient()
    spoil(problem, solver, where, change)
    with pytest.raises(ValueError, match=cause):
        run(problem, solver)


def test_neither_the_start_nor_a_resumed_result_is_written_to_or_shared():
    problem = SparseFit(box=0.2)
    problem.u0.flags.writeable = problem.z0.flags.writeable = False
    first = run(problem, extrapolate=True, max_iterations=3)
    first.u.flags.writeable = first.z.flags.writeable = False
    assert run(problem, extrapolate=True, resume=first).converged
    same = run(problem, max_iterations=3, resume=first)
    assert not np.shares_memory(same.u, first.u)
    assert not np.shares_memory(same.z, first.z)
