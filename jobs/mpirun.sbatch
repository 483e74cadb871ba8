#!/bin/bash
# MPI ranks started by mpirun. With hpcrel on the PATH:  sbatch jobs/mpirun.sbatch jobs/monopile.toml
# Two minutes before the time limit the run saves and stops. Submit it again to continue.
#SBATCH --job-name=hpcrel
#SBATCH --ntasks=8
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@120

# module load openmpi

# mpirun takes the number of ranks from SLURM. With exec, it gets the signal and passes it on.
exec mpirun hpcrel run "$@"
