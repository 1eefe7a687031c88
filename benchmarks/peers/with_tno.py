"""The pair source of tno-quantum-communication-qkd-key-rate, which serves as a check only."""

import importlib.metadata

import numpy as np
from tno.quantum.communication.qkd_key_rate.quantum import standard_detector
from tno.quantum.communication.qkd_key_rate.quantum.bbm92 import compute_gain_and_error_rate

from benchmarks.peers.formulas import BACKGROUND, DB_PER_KM, EFFICIENCY, VISIBILITY

VERSION = importlib.metadata.version("tno-quantum-communication-qkd-key-rate")


def pair_observables(distance: np.ndarray, brightness: float) -> np.ndarray:
    """The coincidences and the error rate at each distance."""
    detector = standard_detector.customise(
        dark_count_rate=BACKGROUND,
        polarization_drift=0,
        # It follows Ma, Fung and Lo in leaving out the factor 1 - Y0, so that is put in here.
        error_detector=(1 - (1 - BACKGROUND) * VISIBILITY) / 2,
        efficiency_party=EFFICIENCY,
    )
    losses = (DB_PER_KM * distance).tolist()
    return np.transpose(
        [compute_gain_and_error_rate(detector, detector, db, db, brightness) for db in losses]
    )
