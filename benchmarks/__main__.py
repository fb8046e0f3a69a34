"""Print the benchmark tables: `python -m benchmarks [NAME ...]`. Each module here with a `rows` function is one."""

import importlib
import pkgutil
import sys
import warnings
from pathlib import Path

from threadpoolctl import threadpool_limits

from gossipsense.core import AssumptionWarning

warnings.simplefilter("ignore", AssumptionWarning)
for name in sys.argv[1:] or [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]:
    module = None if name.startswith("_") else importlib.import_module(f"benchmarks.{name}")
    if module and hasattr(module, "rows"):
        print(f"\n## {name}\n\n| What | Measured | Target |\n|---|---|---|", flush=True)
        with threadpool_limits(1):
            for row in module.rows():
                print(row, flush=True)
