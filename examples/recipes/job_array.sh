#!/bin/sh
# A Slurm job array whose tasks share one study on a server, and its budget. From this folder:
#   SERVER=https://tune.example.org sbatch job_array.sh
# The tasks inherit ROBUSTTUNE_TOKEN from your environment, so that no command line shows it.
#SBATCH --array=1-4
exec robusttune run space.toml --minimize --trials "${TRIALS:-60}" \
    --server "$SERVER" --name array --worker "$SLURMD_NODENAME" --patience 600 \
    -- python3 train.py {lr} {depth}
