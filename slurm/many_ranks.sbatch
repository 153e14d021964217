#!/bin/bash
# 512 MPI ranks on any number of nodes. Submit it again to resume, with any number of ranks.

# ------------------------------ edit this block ------------------------------
#SBATCH --job-name=hopsfarm
#SBATCH --ntasks=512
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@120
JOB=job.yaml
OUTPUT=result.h5
LAUNCHER=(srun --mpi=pmi2) # for MPICH and Intel MPI; Open MPI needs --mpi=pmix
# Make `hopsfarm` available here, for instance: source ~/hopsfarm/.venv/bin/activate
# ------------------------------- end of block --------------------------------

"${LAUNCHER[@]}" hopsfarm run "$JOB" --output "$OUTPUT" &
launcher=$!
# The warning before the wall time comes to this shell. Any launcher passes USR1 on to the ranks.
trap 'kill -USR1 "$launcher"' USR1 TERM
while kill -0 "$launcher" 2>/dev/null; do
    wait "$launcher" # returns early when a signal arrives
done
wait "$launcher"
