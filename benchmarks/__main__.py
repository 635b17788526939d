"""`python -m benchmarks [PART ...]` runs the named parts, or all of them."""

import platform
import sys
import warnings
from importlib import import_module
from importlib.metadata import version

from llvmlite import binding

PARTS = ("propagation", "tracking", "costs", "sampling", "user_models", "nine_cases")
_PACKAGES = ("orbit-simkit", "numpy", "numba", "orekit-jpype", "satkit", "heyoka")

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"Unknown part {unknown.pop()!r}. Choose from: {', '.join(PARTS)}.")
    warnings.filterwarnings("ignore", "The fit starts from the true state")  # only its time matters
    versions = ", ".join(f"{name} {version(name)}" for name in _PACKAGES)
    print(f"{binding.get_host_cpu_name()}, Python {platform.python_version()}, {versions}")
    for part in sys.argv[1:] or PARTS:
        import_module(f"benchmarks.{part}").main()
