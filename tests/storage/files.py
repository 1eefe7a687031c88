"""Stand-ins for the files of a block."""

import itertools

import google_crc32c
import numpy as np

from gridscan.storage.ledger import File


def file_of(*parts):
    checked = [part + google_crc32c.value(part).to_bytes(4, "little") for part in parts]
    ends = list(itertools.accumulate(map(len, checked)))
    return File(np.frombuffer(b"".join(checked), np.uint8), ends)
