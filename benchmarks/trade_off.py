"""Trade-off curves against separate runs: processor time, and the objective at each point.

python benchmarks/trade_off.py [NAME ...]
"""

import logging
import runpy
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import pcbb_fem as pf

PLATE = pf.rectangle((200, 100), (48, 24))
TIP = pf.faces(lambda x: (x[0] > 199) & (abs(x[1] - 50) < 11))
BEAM = pf.Elasticity(
    PLATE, young=70e3, density=2.7e-9, thickness=5, supports={"xmin": "xy"}, loads={TIP: (0, -5e3)}
)
BRACKET = runpy.run_path(str(Path(__file__).parents[1] / "problems" / "lbracket.py"))["build"]
CURVES: dict[str, tuple[Callable[[float], pf.Problem], list[float]]] = {
    "sag": (
        lambda sag: pf.Problem(BEAM, objective=pf.mass(), constraints=[pf.displacement(TIP) <= sag]),
        [0.8, 0.95, 1.1, 1.3, 1.5],
    ),
    "stress": (
        lambda stress: pf.Problem(BEAM, objective=pf.mass(), constraints=[pf.stress() <= stress]),
        [150, 170, 190, 215, 240],
    ),
    "bracket": (lambda stress: BRACKET(40, stress), [80, 90, 100, 110, 120]),
    "volume": (lambda share: pf.Problem(BEAM, volume_fraction=share), [0.3, 0.4, 0.5, 0.6, 0.7]),
}


def main(names: list[str]) -> None:
    """Print a row for each curve in each direction."""
    logging.disable(logging.WARNING)
    print("| Curve | Time | Objective: mean, worst | Failed | Failed, separately |")
    for name in names:
        build, values = CURVES[name]
        build(values[0]).optimize(max_iter=1, progress=False)  # compiles the forms
        started = time.process_time()
        separate = [build(value).optimize(progress=False) for value in values]
        seconds = time.process_time() - started
        for order, step in ("rising", 1), ("falling", -1):
            started = time.process_time()
            curve = pf.trade_off(build, values[::step], progress=False)[::step]
            share = (time.process_time() - started) / seconds
            excess = [ours.fun / alone.fun - 1 for ours, alone in zip(curve, separate)]
            failed = [sum(not result.success for result in results) for results in (curve, separate)]
            print(
                f"| {name}, {order} | {share:.0%} of {seconds:.1f} s "
                f"| {np.mean(excess):+.1%}, {max(excess):+.1%} | {failed[0]} | {failed[1]} |",
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1:] or list(CURVES))
