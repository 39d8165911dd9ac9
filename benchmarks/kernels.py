"""The time that torch's kernels take."""

import time
from typing import Any

from torch.utils._python_dispatch import TorchDispatchMode


class KernelClock(TorchDispatchMode):
    """Adds up the time of every operation. The cost of calling each is included, so the sum errs high."""

    seconds = 0.0

    def __torch_dispatch__(self, operation: Any, types: Any, arguments: Any = (), keywords: Any = None) -> Any:
        began = time.perf_counter()
        result = operation(*arguments, **(keywords or {}))
        self.seconds += time.perf_counter() - began
        return result
