"""The examples of SLURMCluster let in no one else. Their jobs run here, on the loopback address."""

import json
import os

import pytest

import gridscan as gs
from tests.processes import ROOT, python
from tests.test_docs import NEEDS_SLURM, blocks_in

SLURM = {
    "sbatch": 'cp "$1" job.sh\nsetsid bash job.sh > job.log 2>&1 < /dev/null &\necho "job $!"',
    "scancel": 'kill -KILL -"$1"',
}
TRYING_TO_CONNECT_FIRST = """
import json, pathlib, urllib.error, urllib.request
import distributed, gridscan as gs
from distributed.comm import connect

def is_let_in(address, security):
    async def ask():
        comm = await connect(address, timeout=2, **security.get_connection_args("client"))
        await comm.write({"op": "identity"})
        await comm.read()
        await comm.close()

    try:
        distributed.get_client().sync(ask, callback_timeout=10)
    except Exception:
        return False
    return True

def has_page(port, page):
    try:
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        return opener.open(f"http://127.0.0.1:{port}/{page}").status == 200
    except urllib.error.HTTPError:
        return False

def write_scan(path, grid, write=gs.write_scan, **options):
    client = distributed.get_client()
    client.wait_for_workers(1, timeout=40)
    scheduler = client.cluster.scheduler
    (worker,) = scheduler.workers.values()
    addresses = scheduler.address, worker.address, worker.nanny
    places = [each.partition("://")[2] for each in addresses]
    pages, key_files = ("info/logs", "json/identity.json"), pathlib.Path.home().glob(".dask-*")
    assert all(place.startswith("127.0.0.1:") for place in places), places
    own, others = client.security, distributed.Security.temporary()
    # A stranger need not check whom they reach, so only their own certificate is wrong.
    others.tls_ca_file = own.tls_ca_file
    found = {
        "own keys": [is_let_in(f"tls://{place}", own) for place in places],
        "other keys": [is_let_in(f"tls://{place}", others) for place in places],
        "no keys": [is_let_in(f"tcp://{place}", distributed.Security()) for place in places],
        "pages": [has_page(scheduler.http_server.port, each) for each in pages],
        "modes": sorted({each.stat().st_mode & 0o777 for each in key_files}),
    }
    print(json.dumps(found))
    return write(path, gs.Grid.cube(11), **options)

gs.write_scan = write_scan
"""
IN_THE_GUIDE = blocks_in(NEEDS_SLURM, "python")[0].replace("=16", "=1").replace("=8", "=1")
THE_SCRIPT = f"""
import runpy, sys
sys.argv = ["", "workers.zarr", "--jobs", "1", "--cores", "1"]
runpy.run_path({str(ROOT / "scripts" / "jobqueue_scan.py")!r}, run_name="__main__")
"""


@pytest.mark.slow
@pytest.mark.parametrize("example", [IN_THE_GUIDE, THE_SCRIPT], ids=["guide", "script"])
def test_only_the_clusters_own_keys_are_let_in(example, tmp_path):
    for name, script in SLURM.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    environment = {
        "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
        "HOME": tmp_path,
        "DASK_JOBQUEUE__SLURM__INTERFACE": "lo",
    }
    printed = python(TRYING_TO_CONNECT_FIRST + example, env=environment, cwd=tmp_path)
    assert json.loads(printed.splitlines()[0]) == {
        "own keys": [True] * 3,
        "other keys": [False] * 3,
        "no keys": [False] * 3,
        "pages": [False] * 2,
        "modes": [0o600],
    }
    assert gs.open_dataset(tmp_path / "workers.zarr").rate.shape == (11,) * 4
