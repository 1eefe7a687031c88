"""Key rates and error thresholds for conference key agreement with two-way steps.

Rates are asymptotic and assume identical, independent rounds; key lengths are finite and allow
general attacks. The names in `__all__` are the public interface; the subpackages are private.
"""

import lazy_loader

# __init__.pyi lists the names. Each is imported on first use, so that `gridscan --help` does not
# wait for Numba and xarray.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
