#!/bin/sh
# Task t of T answers probes t, t + T, t + 2T and so on. A task that is run again skips what is done.
n=$SLURM_ARRAY_TASK_ID
while probe=$(printf run/probe-%05d.npy "$n") && [ -e "$probe" ]; do
  response=$(printf run/response-%05d.npy "$n")
  [ -e "$response" ] || ./solve "$probe" "$response" || exit 1
  n=$((n + SLURM_ARRAY_TASK_COUNT))
done
