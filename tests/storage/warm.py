"""Preloaded by a fork server, so that each victim of a kill starts work at once."""

import sys

import gridscan as gs
import gridscan.storage.outputs
import gridscan.storage.zarr_store
from gridscan.cli.app import run

gs.scan(gs.Grid.cube(3), lazy=False, threads=1)
gs.summarise(gs.Grid.cube(3), of="rate", by="case", top=1, threads=1)


def main(arguments):
    sys.exit(run(arguments))
