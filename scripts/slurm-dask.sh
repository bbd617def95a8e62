#!/bin/bash
# A search on several nodes, with a Dask worker in each task. The arguments go to `hme select`:
#
#   sbatch scripts/slurm-dask.sh --config kin8nm.yaml --restarts 5000
#
# Whoever can reach a Dask scheduler or worker can run code as you. Use a trusted network.
#
#SBATCH --job-name=hme
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=16
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=1:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -eu

# HME_INTERFACE names the network that joins the nodes, such as ib0.
network=(--interface "${HME_INTERFACE:?Set HME_INTERFACE to the private network, such as ib0.}")
network+=(--no-dashboard --dashboard-address 127.0.0.1:0)

scratch=$(mktemp -d)
helpers=()

# Dask can hang as it shuts down, which would hold the nodes until the job's time ran out.
take_down() {
    kill "${helpers[@]}" 2>/dev/null || true
    for _ in $(seq 25); do
        [ -n "$(jobs -rp)" ] || break
        sleep 0.2
    done
    kill -KILL $(jobs -rp) 2>/dev/null || true
    wait
    rm -rf "$scratch"
}
trap take_down EXIT

dask scheduler "${network[@]}" --port 0 --scheduler-file "$scratch/scheduler.json" &
helpers+=($!)
until address=$(grep -so 'tcp://[^"]*' "$scratch/scheduler.json"); do
    kill -0 "${helpers[0]}" # fails, and so ends the job, if the scheduler could not start
    sleep 0.2
done

# A worker may leave without ending the rest, whatever the site's KillOnBadExit and WaitTime.
srun --kill-on-bad-exit=0 --wait=0 dask worker "$address" "${network[@]}" \
    --nthreads 1 --no-nanny --memory-limit 0 --death-timeout 60 &
helpers+=($!)

hme select --scheduler "$address" "$@"
