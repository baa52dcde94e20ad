"""R's survival and LTRCforests as learners, and converters between pandas and R.

Importing this needs neither R nor rpy2; R starts at the first call.
"""

from ..backends.r.convert import from_r, to_r
from ..backends.r.forests import ConditionalInferenceForest, RelativeRiskForest
from ..backends.r.learners import Cox, ProductLimit

__all__ = ["ConditionalInferenceForest", "Cox", "ProductLimit", "RelativeRiskForest", "from_r", "to_r"]
