"""The least risky long-only portfolio with a given expected return. The market is made up."""

import numpy as np

import decopt

draws = np.random.default_rng(0)
factors = 0.1 * draws.standard_normal((12, 3))
covariance = factors @ factors.T + np.diag(draws.uniform(0.02, 0.06, 12))
returns, wanted = draws.uniform(2, 12, 12), 9.0  # per cent

mu, *_, L = np.linalg.eigvalsh(covariance)
risk = decopt.Smooth(lambda x: x @ covariance @ x / 2, lambda x: covariance @ x, L=L, mu=mu)
result = decopt.solve_constrained(risk, decopt.Simplex(), [returns], [wanted], tol=1e-7)
print(result.status, "with weights", result.x.round(3))
# The multiplier is minus the derivative of the optimum with respect to b.
print(f"One more per cent of return would add {-result.multiplier[0]:.5f} to half the variance.")
