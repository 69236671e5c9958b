"""A run whose iterates depend on all three memories: momentum, damping and the inner solver's."""

import nestopt
from tests.support.problems import ProximalGradient, SparseFit, trajectory


class Cycling(nestopt.DescentInnerSolver):
    """Takes its step lengths in turn."""

    def step(self, problem, u, z, memory):
        count = memory["count"] if memory else 0
        step = ProximalGradient((0.2, 0.5, 0.9)[count % 3]).step(problem, u, z, None)
        return nestopt.InnerStep(step.z, step.sigma1, step.sigma2, memory={"count": count + 1})


def states(dtype=float, **options):
    problem = SparseFit(1, (2, 3), dtype, bend=4.0, noise=3.0, box=3.0)
    step = nestopt.LevenbergMarquardt(damping=1e-3, growth=2.0, warm_start=True)
    defaults = {"model_step": step, "extrapolate": True, "max_iterations": 12}
    defaults["schedule"] = nestopt.InnerSchedule()
    return trajectory(problem, Cycling(), **defaults | options)
