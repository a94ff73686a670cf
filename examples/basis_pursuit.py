"""Recover a sparse vector from few measurements: minimise ‖x‖₁ subject to Ax = b."""

import numpy as np

import decopt

draws = np.random.default_rng(0)
A = draws.standard_normal((60, 200))
truth = np.zeros(200)
truth[draws.choice(200, 8, replace=False)] = draws.standard_normal(8)

result = decopt.solve_constrained(None, decopt.L1(), A, A @ truth, iterations=20_000)
print(f"‖x‖₁ = {result.objective:.5f}, ‖Ax − b‖ = {result.constraint_error:.1e}")
print(f"largest error in x: {np.abs(result.x - truth).max():.1e}")
