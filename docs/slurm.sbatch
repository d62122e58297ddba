#!/bin/bash
# Runs a study under SLURM, in as many jobs as it takes. Adjust the resources, activate the
# environment in which eeg-sweep is installed, and give the study's options after the file's name:
#
#     sbatch docs/slurm.sbatch --data path/to/recordings --out runs/mine
#
#SBATCH --job-name=eeg-sweep
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --gpus-per-node=1
#SBATCH --mem=32G
#SBATCH --time=04:00:00
#
# Three minutes before the time limit, SLURM sends USR1 to this script, which stops the study and
# puts the job back into the queue. The next run continues the study and appends to the same log.
#SBATCH --signal=B:USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append

# The shell handles a signal at once only while it is in `wait`, so the study runs in the background.
eeg-sweep "$@" --address slurm &
study=$!
out_of_time=false
trap 'out_of_time=true; kill -TERM $study' USR1
# When the job is preempted or cancelled, the study still gets its time to stop.
trap 'kill -TERM $study' TERM

# A signal ends `wait` early, while the study is still stopping.
while kill -0 $study 2>/dev/null; do wait $study; done
wait $study
status=$?

# 143 means that SIGTERM stopped the study. One that finished or failed is not run again.
if $out_of_time && [ $status -eq 143 ]; then
    echo "The time limit is near. Requeueing job $SLURM_JOB_ID."
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
