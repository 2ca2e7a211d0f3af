#!/bin/bash
#SBATCH --job-name=chipdask
#SBATCH --cpus-per-task=2
#SBATCH --mem=8G
#SBATCH --time=04:00:00
#SBATCH --dependency=singleton

# The scheduler and the client run in this job, and submit the workers' jobs.
# From the repository's root, with chipdask's environment active and visible on every node:
#
#   export LAKE=/shared/messages RESULTS=/shared/chipdask INTERFACE=ib0
#   sbatch deploy/slurm/nightly.sbatch --date 2024-02-10
#
# The workers' jobs get this job's time limit, unless WALLTIME gives them another.
set -euo pipefail

exec python deploy/slurm/run.py \
    --interface "${INTERFACE:?set INTERFACE to the network that the nodes share, such as ib0}" \
    --jobs "${JOBS:-4}" --cores "${CORES:-8}" --memory "${MEMORY:-32GB}" \
    ${WALLTIME:+--walltime "$WALLTIME"} \
    -- run jobs/lake.toml "$@"
