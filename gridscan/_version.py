VERSION = "1.4.0"
__version__ = VERSION
# The format that each release brought. A later release that brings none has the last of these.
FORMATS = {"1.0.0": 1, "1.1.0": 2, "1.2.0": 3, "1.3.0": 4, "1.4.0": 5}


def format_since(release: str) -> int:
    return FORMATS.get(release, max(FORMATS.values()))
