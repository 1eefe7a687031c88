"""A scan on Dask workers that Slurm starts. Run it on a login node; run it again to resume.

python scripts/jobqueue_scan.py scan.zarr --points 301 --jobs 8

Your site's queue, account and network interface belong in ~/.config/dask/jobqueue.yaml.

Whoever can connect to a Dask cluster can run code as you. So this one takes only connections that
have its own TLS keys, and has no web pages.
"""

import argparse
from pathlib import Path

import dask
from dask_jobqueue import SLURMCluster
from distributed import Client

import gridscan as gs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", help="a .zarr store on a file system that the workers share")
    parser.add_argument("--points", type=int, default=101)
    parser.add_argument("--jobs", type=int, default=4)
    parser.add_argument("--cores", type=int, default=2, help="in each job")
    parser.add_argument("--host", help="listen on this address only, as do the workers")
    options = parser.parse_args()

    # Workers retire before their wall time, and Dask hands their blocks to the others.
    worker_options = ["--lifetime", "55m", "--lifetime-stagger", "4m", "--no-dashboard"]
    worker_options += ["--dashboard-address", "127.0.0.1:0"]
    scheduler_options = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    if options.host:
        worker_options += ["--host", options.host]
        scheduler_options["host"] = options.host
    dask.config.set({"distributed.scheduler.http.routes": []})
    cluster = SLURMCluster(
        security=True,
        shared_temp_directory=Path.home(),  # for the keys, which only you can read
        cores=options.cores,
        processes=1,
        memory=f"{1 + options.cores // 4}GB",
        walltime="01:00:00",
        worker_extra_args=worker_options,
        scheduler_options=scheduler_options,
    )
    with cluster, Client(cluster):
        cluster.adapt(minimum_jobs=options.jobs, maximum_jobs=options.jobs)  # replaces the retired
        print(gs.write_scan(options.output, gs.Grid.cube(options.points), steps="B"))


if __name__ == "__main__":
    main()
