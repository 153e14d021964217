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
GRACE=90 # seconds that a stop may take; less than those of --signal
# Make `hopsfarm` available here, for instance: source ~/hopsfarm/.venv/bin/activate
# ------------------------------- end of block --------------------------------

# The warning before the wall time comes to this shell, and goes on as a file: not every launcher passes
# signals to its ranks, and Intel MPI's mpirun dies of USR1. TERM is scancel, or a pre-emption.
stop="$PWD/.hopsfarm-$SLURM_JOB_ID.stop"
rm -f "$stop"
warning=""
trap 'warning=USR1; touch "$stop"' USR1
trap 'warning=TERM; touch "$stop"' TERM
trap 'rm -f "$stop"' EXIT

"${LAUNCHER[@]}" hopsfarm run "$JOB" --output "$OUTPUT" --stop-file "$stop" &
launcher=$!
while kill -0 "$launcher" 2>/dev/null; do
    sleep 1
    # A launcher may wait for ever on a frozen rank 0, or on a lost node.
    if [[ $warning ]] && ((--GRACE <= 0)); then kill -KILL "$launcher"; fi
done
wait "$launcher"
status=$?
# A rank that does not answer the stop is killed, and srun then reports that signal.
if [[ $warning ]] && ((status > 128)); then status=75; fi

# Whatever went wrong in the last minutes, the checkpoint stands. An error that lasts ends the next start.
if [[ $warning == USR1 ]] && ((status != 0 && ${SLURM_RESTART_COUNT:-0} < MOST_RESTARTS)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
