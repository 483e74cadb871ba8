#!/bin/bash
# Dask workers on one node, without MPI:  sbatch jobs/one-node.sbatch jobs/monopile.toml
# Two minutes before the time limit the run saves and stops. Submit it again to continue.
#SBATCH --job-name=hpcrel
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=8
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@120

exec hpcrel run --workers "$SLURM_CPUS_PER_TASK" "$@"
