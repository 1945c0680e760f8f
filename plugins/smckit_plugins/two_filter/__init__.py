"""Persing and Jasra, "Marginal likelihood computation for hidden Markov models via generalized
two-filter smoothing".

A forward filter, and a backward filter that targets artificial priors ξ, run at the same time and
meet. Section 2.3 gives two unbiased likelihoods, and Remark 2.2 the smoothing marginals.

Where this departs from the paper:

- The display of the backward targets in section 2.2 mixes up the indices n and t. The weights of
  its algorithm are right, and are those used here.
- Both filters take any interaction and resampler, and they may meet at the first or last step.
- The paper leaves ξ and the backward proposal to the user. Here they come from a pilot filter, or
  from the Kalman filter where the model is linear and Gaussian.
"""

import smckit
from smckit_plugins.two_filter._method import TwoFilter


@smckit.hookimpl
def smckit_smoothers() -> dict[str, type]:
    return {"two-filter": TwoFilter}
