"""Stand-ins for the files of a block."""

import itertools

import numcodecs
import numpy as np

from gridscan.storage.ledger import File


def file_of(*parts):
    checked = [bytes(numcodecs.CRC32C(location="end").encode(part)) for part in parts]
    ends = list(itertools.accumulate(map(len, checked)))
    return File(np.frombuffer(b"".join(checked), np.uint8), ends)
