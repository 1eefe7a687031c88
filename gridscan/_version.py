VERSION = "1.4.0"
__version__ = VERSION
FORMAT = 5  # of the datasets that this release writes
REVISION = 5  # of the formulas; it rises whenever a release changes any job's values
