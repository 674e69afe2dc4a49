"""Finding the factor of over-relaxation from the sweeps themselves."""

import math
from dataclasses import dataclass

GROWTH = 100  # of the residual, which is taken for divergence
MIN_OMEGA = 0.1


@dataclass
class OmegaSearch:
    """An adaptive estimate of the best factor ω of over-relaxation.

    Young's best ω is 2/(1 + √(1 − μ²)), where 1 − μ is the least eigenvalue of D⁻¹K. A run of
    sweeps moves x mostly along that eigenvector, and its Rayleigh quotient is never below the
    eigenvalue. So ω rises towards Young's, and does not pass it.
    """

    definite: bool  # real and symmetric: then any ω between 0 and 2 converges, or none does
    omega: float = 1.0
    ceiling: float = 2.0
    eigenvalue: float = 1.0
    least_residual: float = 1.0

    def learn(self, quotient: float) -> None:
        """Update ω from the Rayleigh quotient of the latest change in x."""
        if quotient > 0:
            self.eigenvalue = min(self.eigenvalue, quotient)
        best = 2 / (1 + math.sqrt(self.eigenvalue * (2 - self.eigenvalue)))
        self.omega = min(best, self.ceiling)

    def is_hopeless(self, sweeps: int) -> bool:
        """Tell whether these sweeps cannot gain four digits.

        At best, each leaves ω − 1 of the error.
        """
        return self.definite and (2 - self.omega) * sweeps < 10

    def back_off(self, residual: float) -> bool:
        """Lower ω if the relative residual diverges, and tell whether to start again."""
        if self.definite or self.omega < MIN_OMEGA or residual < GROWTH * self.least_residual:
            self.least_residual = min(self.least_residual, residual)
            return False
        self.omega = self.ceiling = 0.8 * self.omega
        self.least_residual = 1.0
        return True
