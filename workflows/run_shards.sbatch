#!/usr/bin/env bash
#SBATCH --job-name=arqcube-shard
#SBATCH --cpus-per-task=1
#SBATCH --mem=2000M
#SBATCH --time=12:00:00
#SBATCH --signal=B:TERM@60
#SBATCH --output=arqcube-%A-%a.out
#
# Runs a study as a job array. Each task computes its own share in one process, without Dask.
#
#   sbatch --array=1-32 workflows/run_shards.sbatch study.yaml --store results/mine
#
# The last task to finish builds the cube. Submit the same line again to compute what is missing.
# To repeat only some tasks, say how many shards there are in all:
#
#   sbatch --array=3,9 workflows/run_shards.sbatch study.yaml --store results/mine --shard auto/32
set -euo pipefail

# A --shard among the arguments comes later, and so counts.
exec arqcube run --shard auto "$@" cluster=none
