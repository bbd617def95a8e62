#!/bin/bash
# A search on one node, which requeues itself until it is done. The arguments go to `hme select`:
#
#   sbatch scripts/slurm-node.sh --config kin8nm.yaml
#
#SBATCH --job-name=hme
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=16
#SBATCH --mem=16G
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append
set -u

hme select "$@" &
search=$!

# SLURM warns this shell a minute before the time is up. Have the search write what it has.
warned=false
trap 'warned=true; kill -TERM "$search"' USR1
wait "$search"
status=$?
if $warned; then
    wait "$search" # the warning cut the first wait short
    status=$?
    if [ "$status" -eq 143 ]; then
        scontrol requeue "$SLURM_JOB_ID"
    fi
fi
exit "$status"
