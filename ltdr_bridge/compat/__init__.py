"""The functions of R's truncAIPW 1.0.1, with its arguments, result keys and numbers.

They are for checking a migration. For new work use `ltdr_bridge.fit`, which is also right with tied
times and short follow-up.
"""

from .estimators import truncAIPW, truncAIPW_cen1, truncAIPW_cen2
from .matrices import F_est, G_est

__all__ = ["F_est", "G_est", "truncAIPW", "truncAIPW_cen1", "truncAIPW_cen2"]
