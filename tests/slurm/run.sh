#!/usr/bin/env bash
# Runs studies through a one-node Slurm, compares them with local runs, and meets its limits. Needs root on Debian.
# Slurm lives in namespaces of its own: it sees only loopback, its configuration is mounted
# privately, and every daemon dies with this script.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
bin=$here/../../.venv/bin

if [ "${1:-}" != inside ]; then
  if [ -e /etc/slurm/slurm.conf ] || [ -e /etc/slurm-llnl/slurm.conf ] || [ -n "${SLURM_CONF:-}" ] \
    || [ -n "${SLURM_CONF_SERVER:-}" ] || [ -d /run/slurm/conf ] || pgrep -x 'slurm(ctl)?d' >/dev/null \
    || { command -v sbatch >/dev/null && [ "$(realpath "$(command -v sbatch)")" != /usr/bin/sbatch ]; }; then
    echo "This machine has a Slurm of its own, so this test will not run here." >&2
    exit 1
  fi
  [ "$(id -u)" = 0 ] || { echo "This test installs Slurm, and needs root." >&2; exit 1; }
  if ! command -v slurmctld munged ip | wc -l | grep -qx 3; then
    apt-get update -qq
    # At runlevel 1 the packages start no services.
    RUNLEVEL=1 DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends slurm-wlm munge iproute2
  fi
  work=$(mktemp -d)
  trap 'rm -rf "$work"' EXIT
  unshare --net --uts --mount --pid --fork --kill-child --mount-proc bash "$0" inside "$work"
  exit
fi

cd "$2"
chmod 755 .
mkdir etc state spool
mount --bind etc /etc/slurm
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # with 127.0.0.1 alone, glibc resolves no IPv4 name
host=localhost
hostname $host
# Slurm limits memory by watching the processes, since cgroups would reach outside these namespaces.
cat >/etc/slurm/slurm.conf <<END
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
SlurmUser=root
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/munge
AuthInfo=socket=$PWD/munge.sock
StateSaveLocation=$PWD/state
SlurmdSpoolDir=$PWD/spool
SlurmctldPidFile=$PWD/slurmctld.pid
SlurmdPidFile=$PWD/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
JobAcctGatherType=jobacct_gather/linux
JobAcctGatherParams=OverMemoryKill
JobAcctGatherFrequency=task=1
SlurmdTimeout=30
EnforcePartLimits=ALL
MinJobAge=7200
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0
ReturnToService=2
KillWait=20
NodeName=$host NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=debug Nodes=ALL Default=YES MaxTime=60 State=UP
END
mungekey --create --keyfile munge.key
munged --foreground --force --key-file "$PWD/munge.key" --socket "$PWD/munge.sock" \
  --pid-file "$PWD/munge.pid" --seed-file "$PWD/munge.seed" 2>munge.log &
for _ in $(seq 50); do [ -S munge.sock ] && break; sleep 0.2; done
slurmctld -D 2>slurmctld.log &
slurmd -D 2>slurmd.log &
timeout 60 sh -c 'until sinfo --noheader --format %t 2>/dev/null | grep -qx idle; do sleep 1; done' \
  || { tail ./*.log; exit 1; }

# Without accounting, Snakemake must ask squeue.
on_slurm=(--profile slurm --slurm-status-command squeue --slurm-init-seconds-before-status-checks 5 --resources runtime=60)
mkdir local "on the cluster"
cp "$here"/*.yaml "$here"/*.py local
cp local/* "on the cluster"
locally() { (cd local && "$bin/sgpipe" run "$@" --cores 1 >/dev/null 2>&1); }
submit() { (cd "on the cluster" && timeout 1800 "$bin/sgpipe" run "$1" "${on_slurm[@]}" "${@:2}" 2>&1) | tee said; }
same_tables() { for table in "${@:2}"; do cmp {local,"on the cluster"}/results/"$1"/tables/"$table".csv; done; }
fails_saying() { if submit "${@:2}"; then return 1; fi; grep -q "$1" said; }

fails_saying "could not be submitted: .*Invalid partition name" study.yaml --default-resources slurm_partition=debgu
fails_saying "could not be submitted: .*time limit is invalid" long.yaml --resources runtime=61 --set-resources solve:runtime=61
fails_saying "exceeded memory limit" long.yaml --set-resources solve:mem_mb=100 --retries 0
echo "PASSED: Slurm's reasons are shown."

# The kernel cache is cold, since compiling takes memory too, and no job gets a second try.
scontrol update PartitionName=debug State=DOWN
SGPIPE_CACHE=$PWD/kernels submit study.yaml --retries 0 &
submitted=$!
timeout 300 sh -c 'until squeue --noheader --states PENDING | grep -q .; do sleep 1; done'
echo "name: other" >"on the cluster/study.yaml"
scontrol update PartitionName=debug State=UP
wait $submitted
locally study.yaml
same_tables study thresholds measures verification
echo "PASSED: a search and a continuation give the local tables, though the study was edited while its jobs waited."

before=$(squeue --noheader --states all | wc -l)
SGPIPE_CACHE=$PWD/kernels submit sizes.yaml --retries 0
locally sizes.yaml
same_tables sizes errors orders drift verification
runs=$(find "on the cluster/results/sizes" -name 'N*.nc' | wc -l)
submissions=$(($(squeue --noheader --states all | wc -l) - before))
[ "$submissions" -lt $((runs / 10)) ]
echo "PASSED: $runs runs took $submissions submissions, each within its memory, and give the local tables."

# A run of about two minutes here, under a limit of one. Slurm looks at its limits twice a minute.
t_end=$("$bin/python" - <<'END'
import sgpipe
run = sgpipe.solve("finite-difference", {"kind": "kink"}, spacing=0.1, length=400, t_end=500, time={"step": 0.25})
print(100 * round(120 * 500 / run.solver_seconds / 100))
END
)
locally long.yaml --config "t_end=$t_end" &
unbroken=$!
submit long.yaml --config "t_end=$t_end" --set-resources solve:runtime=1 --retries 20
limits=$(grep -c "reached its time limit" said)
wait $unbroken
"$bin/python" - <<'END'
import glob, xarray
fields = [xarray.load_dataset(file).u for file in glob.glob("*/results/long/runs/*/*/*.nc")]
assert len(fields) == 2 and fields[0].equals(fields[1])
END
echo "PASSED: a run to t = $t_end met the time limit $limits times, and its field is that of an unbroken run, bit for bit."
