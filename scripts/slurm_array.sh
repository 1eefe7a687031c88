#!/usr/bin/env bash
# One scan or surface as a Slurm job array. With gridscan on the PATH:
#
#   srun gridscan compile
#   sbatch --array=0-63 scripts/slurm_array.sh scan --points 1001 -o scan.zarr
#
# The first line compiles the kernels once, for the CPU of a compute node, so that no task has to.
# Options given to sbatch override those below. If tasks fail or run out of time, submit it again
# with those tasks (--array=3,7,20) or with an array of any size: only missing blocks are computed.
#
#SBATCH --job-name=gridscan
#SBATCH --array=0-7
#SBATCH --cpus-per-task=2
#SBATCH --mem=2G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=gridscan-%A-%a.log
set -euo pipefail

# exec, so that Slurm's SIGTERM reaches gridscan itself. A --shard among the arguments comes later
# than this one, and so wins.
exec gridscan "${1:?give a gridscan command, such as scan}" --shard auto "${@:2}"
