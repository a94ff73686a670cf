"""When to measure, when to stop, and what to advise."""

import math
from dataclasses import dataclass

from decopt.common.checks import real, whole
from decopt.engine.monitor import Record

DEFAULT_ITERATIONS = 5000
#: With a tolerance, the number of iterations is only a cap.
DEFAULT_CAP = 100_000
#: The objective has blown up once it has risen by this many times its size in the first two records.
_BLOW_UP = 1e8


@dataclass(frozen=True)
class Plan:
    iterations: int
    tol: float | None
    record_every: int | None
    worst_of: int | None

    @staticmethod
    def checked(iterations: int | None, tol: float | None, record_every: int | None, worst_of: int | None) -> "Plan":
        default = DEFAULT_ITERATIONS if tol is None else DEFAULT_CAP
        return Plan(
            default if iterations is None else whole("iterations", iterations),
            None if tol is None else real("tol", tol, above=0),
            None if record_every is None else whole("record_every", record_every, least=1),
            None if worst_of is None else whole("worst_of", worst_of, least=1),
        )

    def next_record(self, k: int) -> int:
        """The first iteration after k on the history's grid, which does not depend on `iterations`."""
        if self.record_every:
            return (k // self.record_every + 1) * self.record_every
        per_decade = 100 if k >= 10_000 else 10 if self.tol is None else 50
        index = math.floor(per_decade * math.log10(max(k, 1)))
        while (following := round(10 ** (index / per_decade))) <= k:
            index += 1
        return following

    def verdict(self, history: list[Record]) -> str | None:
        """The status with which the latest record ends the run, if it does."""
        last = history[-1]
        size = max(abs(record["worst_objective"]) for record in history[:2]) or 1.0
        is_finite = all(math.isfinite(last[key]) for key in ("objective", "worst_objective", "consensus_error"))
        if not is_finite or last["worst_objective"] - history[0]["worst_objective"] > _BLOW_UP * size:
            return "diverged"
        residuals = ("stationarity", "disagreement", "consensus_error", "violation")
        if self.tol is not None and all(last[key] <= self.tol for key in residuals):
            return "converged"
        return "max_iterations" if last["iteration"] >= self.iterations else None

    def advice(self, status: str, history: list[Record]) -> str | None:
        first, last = history[0], history[-1]
        if status == "diverged" and last is first:
            return "The objective is not finite at x0. Check the functions and the scale of the data there."
        if status == "diverged":
            return (
                f"The iterates blew up or became NaN by iteration {last['iteration']}. The usual cause is a step "
                "that is too long: raise L, or leave it to its default. With your own functions, check that "
                "each is convex, that grad is its gradient and that it stays finite."
            )
        if status == "interrupted":
            return f"A signal stopped the run at iteration {last['iteration']} of {self.iterations}."
        if status == "converged":
            return None
        if last["objective"] > first["objective"] + 1e-6 * abs(first["objective"]) and not first["violation"]:
            return (
                "The objective ended above its value at x0. Run more iterations; if it stays there, the step "
                "is too long, so raise L."
            )
        if self.tol is not None:
            return (
                f"tol = {self.tol:g} was not reached: stationarity is {last['stationarity']:.2g} and disagreement "
                f"{max(last['disagreement'], last['consensus_error']):.2g}. Run more iterations, or loosen tol."
            )
        return None
