#!/bin/bash
# One node, with local processes and no MPI. Submit it again to resume.

# ------------------------------ edit this block ------------------------------
#SBATCH --job-name=hopsfarm
#SBATCH --cpus-per-task=32
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@120
JOB=job.yaml
OUTPUT=result.h5
# Make `hopsfarm` available here, for instance: source ~/hopsfarm/.venv/bin/activate
# ------------------------------- end of block --------------------------------

# With exec, Slurm's warning before the wall time reaches hopsfarm, which saves and exits with 75.
exec hopsfarm run "$JOB" --output "$OUTPUT" --workers "${SLURM_CPUS_PER_TASK:-1}"
