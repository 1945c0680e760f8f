"""From a model's methods to machine code. It knows nothing of filters.

`_plan` is the way in. `_trace` runs each method, in the copy of its world that `_shadow` and
`_proxies` make, on the stand-ins of `_arrays` and `_steps`. `_forms` lists the arithmetic that they
noted, `_program` compiles it, and `_probe` compares the machine code with NumPy.
"""

from smckit._compiler._plan import Compiler, Plan
from smckit._compiler._recording import NotCompilable
from smckit._compiler._templates import Templates
from smckit._compiler._trace import StateLayout

__all__ = ["Compiler", "NotCompilable", "Plan", "StateLayout", "Templates"]
