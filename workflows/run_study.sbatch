#!/usr/bin/env bash
#SBATCH --job-name=arqcube-driver
#SBATCH --cpus-per-task=2
#SBATCH --mem=4000M
#SBATCH --time=12:00:00
#SBATCH --signal=B:TERM@60
#SBATCH --output=arqcube-%j.out
#
# Runs a study as a batch job. Submit it from the environment in which arqcube is installed.
#
# On the cores of this one job:
#   sbatch --cpus-per-task=32 --mem=64G workflows/run_study.sbatch study.yaml
# As a driver that submits further jobs as its workers:
#   sbatch workflows/run_study.sbatch study.yaml cluster=slurm cluster.max_jobs=50
#
# A minute before the time limit the driver is told to stop, and saves what is done. Submit the same
# line again to go on from there.
set -euo pipefail

exec arqcube run "$@"
