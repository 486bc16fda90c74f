"""What each heuristic of the search is worth: the seeded problems with it switched off, beside the defaults.

python benchmarks/limits/ablation.py [heuristic ...]
"""

import argparse
import logging
import math
from contextlib import ExitStack
from unittest import mock

import numpy as np
import suite

from pcbb_fem.soundness.after import grey_share

SUITES = {
    "mixed": (suite.problem, range(30)),
    "brackets": (suite.bracket, range(12)),
    "fine": (suite.fine_bracket, range(24)),
    "unreachable": (suite.unreachable, range(8)),
    "unconstrained": (suite.unconstrained, range(24)),
}
LIMITED = ("mixed", "brackets")
# The suites that a heuristic bears on, and the values that switch it off.
HEURISTICS = {
    "penalty by multiplier": (LIMITED, {"optim.lagrangian._PENALTY_PER_MULTIPLIER": 0}),
    "kept multipliers": (LIMITED, {"optim.lagrangian._KEPT": 0}),
    "greyness": (LIMITED, {"run.continuation._GREYNESS_WEIGHT": 0}),
    "excess greyness": (LIMITED, {"run.continuation._EXCESS_WEIGHT": 0}),
    "thickening": (("unreachable",), {"run.search._THICKENINGS": []}),
    "setbacks": ((*LIMITED, "fine"), {"run.search._MOST_SETBACKS": 0}),
    "margin": (LIMITED, {"responses.limits._MARGIN": 0}),
    "hot spots": (LIMITED, {"responses.limits._HOT_SPOT_WEIGHT": 0}),
    "strain energy": (LIMITED, {"responses.limits._ENERGY_WEIGHT": 0}),
    "inherited step": (("unconstrained",), {"run.search._INHERITED_STEP": math.nan}),
    "perturbation": (("unconstrained",), {"run.search._PERTURBATION": 0}),
}


def outcomes(problems, constants):
    """Success, objective, evaluations, missed limit's ratio and share of grey: a column for each problem."""
    rows = []
    with ExitStack() as stack:
        for name, value in constants.items():
            stack.enter_context(mock.patch(f"pcbb_fem.{name}", value))
        for problem in problems:
            result = problem.optimize(progress=False)
            missed = max([1, *(limit.value / limit.limit for limit in result.constraints if not limit.met)])
            grey = grey_share(problem._study.mesh, result.density)
            rows.append((result.success, result.fun, result.nfev, missed, grey))
    return np.transpose(rows)


def show(name, kind, found, default):
    """Ratios are geometric means; the objective's is over the problems that end alike both ways."""
    objective, evaluations, missed = np.log(found[1:4] / default[1:4])
    objective = objective[found[0] == default[0]]
    print(
        f"| {name} | {kind} | {np.sum(found[0] == 0)} fail | "
        f"objective × {np.exp(objective.mean()):.3f}, at worst {np.exp(objective.max()):.2f} | "
        f"evaluations × {np.exp(evaluations.mean()):.2f} | miss × {np.exp(missed.max()):.2f} at worst | "
        f"{found[4].mean():.1%} grey |",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("heuristics", nargs="*", help=", ".join(HEURISTICS))
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=SUITES)
    given = parser.parse_args()
    logging.getLogger("pcbb_fem").setLevel(logging.ERROR)
    for kind in given.suites:
        make, numbers = SUITES[kind]
        problems = [make(suite.TUNING_SEED, number)[1] for number in numbers]
        default = outcomes(problems, {})
        show("defaults", kind, default, default)
        for name in given.heuristics or HEURISTICS:
            kinds, constants = HEURISTICS[name]
            if kind in kinds:
                show(f"without {name}", kind, outcomes(problems, constants), default)


if __name__ == "__main__":
    main()
