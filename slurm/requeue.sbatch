#!/bin/bash
# A job that saves before its wall time and puts itself back in the queue, until it is done.

# ------------------------------ edit this block ------------------------------
#SBATCH --job-name=hopsfarm
#SBATCH --ntasks=128
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
JOB=job.yaml
OUTPUT=result.h5
LAUNCHER=(srun --mpi=pmi2) # for MPICH and Intel MPI; Open MPI needs --mpi=pmix
MOST_RESTARTS=50
# Make `hopsfarm` available here, for instance: source ~/hopsfarm/.venv/bin/activate
# ------------------------------- end of block --------------------------------

out_of_time=false
"${LAUNCHER[@]}" hopsfarm run "$JOB" --output "$OUTPUT" &
launcher=$!
# USR1 is the warning before the wall time. TERM is scancel, or a pre-emption that Slurm requeues itself.
trap 'out_of_time=true; kill -USR1 "$launcher"' USR1
trap 'out_of_time=false; kill -USR1 "$launcher"' TERM
while kill -0 "$launcher" 2>/dev/null; do
    wait "$launcher" # returns early when a signal arrives
done
wait "$launcher"
status=$?

if ((status == 75 && ${SLURM_RESTART_COUNT:-0} < MOST_RESTARTS)) && "$out_of_time"; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
