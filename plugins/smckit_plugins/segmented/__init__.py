"""Chan, Heng and Jasra, "Theory of segmented particle filters".

The series is cut into segments. Each is filtered on its own from a start density r_m, and the
segments are joined by weighting every pair of an end and a start with p(start | end) / r_m(start).

Where this departs from the paper:

- Equation (3.4) multiplies the junctions' averages as if they were independent. A path's start and
  end are not, so it is biased for more than two segments. (3.3) and (3.5) are evaluated instead
  by a forward and a backward pass over the junctions.
- Theorem 3 omits a normalising factor; `_errors` has the self-normalised form.
- Section 4 subsamples independent pairs, which leaves almost no whole path over many segments.
  Here every start draws several predecessors, by the weights of their own segment, so that no
  junction waits for another.
- For smoothing, the passes are made over one block of segments at a time, with as many of its
  neighbours as it depends on (`_blocks`). The likelihood alone takes one pass over them all.
- The warm-up of section 3.3.2 begins from the prior, which suits stationary models only. The
  default is one pilot filter over the whole series. Both are widened, and given heavy tails.
"""

import smckit
from smckit_plugins.segmented._method import Segmented


@smckit.hookimpl
def smckit_smoothers() -> dict[str, type]:
    return {"segmented": Segmented}
