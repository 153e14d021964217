#!/bin/bash
# Independent runs, one for each seed in the array, and then a merge of them all. No MPI is needed.
# Each runs the job's `sampling.trajectories`. Submit it again to resume, or with more seeds.

# ------------------------------ edit this block ------------------------------
#SBATCH --job-name=hopsfarm
#SBATCH --array=1-16
#SBATCH --cpus-per-task=32
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@120
JOB=job.yaml
OUTPUT=result.h5
# Make `hopsfarm` available here, for instance: source ~/hopsfarm/.venv/bin/activate
# ------------------------------- end of block --------------------------------

parts="${OUTPUT%.h5}.seeds"
if [[ ${1:-} == merge ]]; then
    exec hopsfarm merge "$parts"/*.h5 --output "$OUTPUT" --overwrite
fi

mkdir -p "$parts"
if ((SLURM_ARRAY_TASK_ID == SLURM_ARRAY_TASK_MIN)); then
    # This same script, so that the merge gets the partition and account of the block above.
    sbatch --array=0 --cpus-per-task=1 --dependency="afterany:$SLURM_ARRAY_JOB_ID" "$0" merge
fi
# One task compiles the kernels, and those that start with it wait. A run can do without the cache.
hopsfarm compile "$JOB"
exec hopsfarm run "$JOB" --set "sampling.seed=$SLURM_ARRAY_TASK_ID" \
    --output "$parts/$SLURM_ARRAY_TASK_ID.h5" --workers "${SLURM_CPUS_PER_TASK:-1}"
