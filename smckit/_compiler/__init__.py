"""From a model to machine code. It knows nothing of filters."""

from smckit._compiler._plan import Compiler, Plan
from smckit._compiler._recording import NotCompilable
from smckit._compiler._trace import Layout as StateLayout

__all__ = ["Compiler", "NotCompilable", "Plan", "StateLayout"]
