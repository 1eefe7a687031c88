"""Sources, fibres, detectors and passes: from their kernels to their job."""
