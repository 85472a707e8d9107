#!/bin/sh
# A Slurm job array whose tasks share one study on a server, and its budget. From this folder:
#   SERVER=http://head-node:8000 ROBUSTTUNE_TOKEN=... sbatch job_array.sh
#SBATCH --array=1-4
exec robusttune run space.toml --minimize --trials "${TRIALS:-60}" \
    --server "$SERVER" --name array --worker "$SLURMD_NODENAME" --patience 600 \
    -- python3 train.py {lr} {depth}
