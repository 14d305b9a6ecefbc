#!/usr/bin/env bash
# Stands in for each of Slurm's commands, by the name under which it is called. It is a cluster of one place, on which
# sbatch returns when the job has ended. Files in the working folder steer it:
#   refusal      what sbatch answers in place of taking a job
#   state        the state in which each job ends, without having run
#   meanwhile.sh what happens while a job waits
# It adds the rule, minutes and megabytes of each submission to `requests`.
case ${0##*/} in
  sbatch)
    if [ -e refusal ]; then cat refusal >&2; exit 1; fi
    while [ $# -gt 0 ]; do
      case $1 in
        --comment) rule=${2#rule_} ;;
        --output) log=$2 ;;
        -t) minutes=$2 ;;
        --mem) megabytes=$2 ;;
        --wrap=*) script=${1#--wrap=} ;;
      esac
      shift
    done
    echo "${rule%%_wildcards*} $minutes $megabytes" >>requests
    if [ -e meanwhile.sh ]; then bash meanwhile.sh; fi
    if [ -e state ]; then
      state=$(cat state)
    elif SLURM_JOB_ID=$$ bash -c "$script" >"${log/\%j/$$}" 2>&1; then
      state=COMPLETED
    else
      state=FAILED
    fi
    echo "$$|$state" >>ended
    echo $$
    ;;
  srun)
    while [[ $1 == -* ]]; do shift; done
    exec "$@"
    ;;
  squeue) cat ended ;;
  sinfo) echo 'debug*' ;;
  sacctmgr) echo physics ;;
  scontrol) echo 'MinJobAge = 300 sec' ;;
esac
