#!/usr/bin/env bash
# Try slurm_array.sh and jobqueue_scan.py on a real, throw-away, one-node Slurm. Not part of CI.
#
# Needs root, Debian's slurm-wlm and iproute2, and gridscan with its cluster extra on the PATH.
# Everything runs in new namespaces: the only network is loopback, and every daemon ends with this
# script.
set -euo pipefail
scripts=$(cd "$(dirname "$0")" && pwd)

if [[ ${1:-} != --inside ]]; then
    work=$(mktemp -d)
    trap 'rm -rf "$work"' EXIT
    unshare --net --uts --pid --fork --kill-child --mount-proc bash "$0" --inside "$work"
    exit
fi

work=$2
cd "$work"
chmod 755 .
trap 'tail -n 20 ./*.log ./*.out >&2' ERR
ip link set lo up
# Slurm's name look-ups fail unless some address other than 127.0.0.1 is configured.
ip address add 127.0.0.2/8 dev lo
hostname localhost

mungekey --create --keyfile munge.key
munged --force --key-file "$work/munge.key" --socket "$work/munge.socket" \
    --pid-file "$work/munge.pid" --log-file "$work/munge.log" --seed-file "$work/munge.seed"

mkdir state spool
export SLURM_CONF=$work/slurm.conf
cat > "$SLURM_CONF" <<EOF
ClusterName=trial
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$work/munge.socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
SlurmctldLogFile=$work/slurmctld.log
SlurmdLogFile=$work/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=trial Nodes=localhost Default=YES State=UP
EOF
slurmctld
slurmd

wait_for() {
    for _ in $(seq 3000); do
        if eval "$1"; then return; fi
        sleep 0.1
    done
    echo "timed out waiting for: $1" >&2
    return 1
}
wait_for '[[ $(sinfo --noheader --format %T) == idle ]]'

same_as_local() {
    python - "$@" <<'EOF'
import sys, xarray, gridscan as gs
saved = gs.open_dataset(sys.argv[1])
xarray.testing.assert_equal(saved, gs.scan(gs.Grid.cube(int(sys.argv[2])), variables=list(saved)))
print(f"{sys.argv[1]} equals a local scan")
EOF
}

echo "A job array from 1, cancelled part of the way through:"
job=(scan --points 61 --variables case,rate,best_steps -o array.zarr)
id=$(sbatch --parsable --array=1-4 --cpus-per-task=1 "$scripts/slurm_array.sh" "${job[@]}")
wait_for '[[ $(find array.zarr -path "*/blocks/*" 2>/dev/null | wc -l) -ge 5 ]]'
scancel --full --signal=TERM "$id"
wait_for '[[ -z $(squeue --noheader) ]]'
grep -h "to resume" gridscan-*.log
gridscan info array.zarr | grep -E "done|rerun" || true

echo "Resumed by an array of another size:"
sbatch --wait --array=0-2 "$scripts/slurm_array.sh" "${job[@]}"
same_as_local array.zarr 61

echo "Chosen tasks of an array from 1, and then the command that info prints:"
job=(scan --points 31 -o chosen.zarr)
sbatch --wait --array=1-8 --cpus-per-task=1 "$scripts/slurm_array.sh" "${job[@]}"
rm chosen.zarr/ledger/*/blocks/{1,2,4,6,7,12,15} # of tasks 2, 3, 5, 7 and 8
blocks_missing() {
    { gridscan info --json chosen.zarr || true; } |
        python -c 'import json, sys; r = json.load(sys.stdin); print(r["blocks"] - r["blocks_done"])'
}
sbatch --wait --array=5 "$scripts/slurm_array.sh" "${job[@]}"
[[ $(blocks_missing) == 5 ]]
sbatch --wait --array=2,7 "$scripts/slurm_array.sh" "${job[@]}"
[[ $(blocks_missing) == 3 ]]
{ gridscan info chosen.zarr || true; } | tee info.out
bash -c "$(grep sbatch info.out) --wait"
same_as_local chosen.zarr 31

echo "dask-jobqueue:"
python "$scripts/jobqueue_scan.py" queue.zarr --points 61 --jobs 2 --cores 1 --host 127.0.0.1
same_as_local queue.zarr 61
