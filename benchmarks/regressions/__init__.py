"""gridscan against itself, for airspeed velocity. They use only its public interface.

A benchmark that an older commit cannot run raises NotImplementedError in `setup`, and is skipped.
"""

import os

# Each round installs its commit afresh, and would otherwise compile all kernels again.
if "ASV_ENV_DIR" in os.environ:
    os.environ["NUMBA_CACHE_DIR"] = os.path.join(os.environ["ASV_ENV_DIR"], "kernels")
