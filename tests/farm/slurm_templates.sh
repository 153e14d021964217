#!/bin/bash
# Submit every template in slurm/ to a private one-node Slurm, with only rank counts and times changed.
#
#     apt-get install slurmctld slurmd slurm-client munge
#     tests/farm/slurm_templates.sh .venv        (as root; about five minutes)
#
# The environment needs the extra [mpich]. The daemons live in a temporary folder and end with this script.
set -euo pipefail

root=$(cd "$(dirname "$0")/../.." && pwd)
PATH=$(cd "${1:?name the virtual environment}" && pwd)/bin:$PATH
work=$(mktemp -d)
daemons=()
export SLURM_CONF=$work/slurm.conf

finish() {
    local status=$?
    if scancel --me 2>/dev/null; then await 60 queue_is_empty || true; fi
    kill "${daemons[@]}" 2>/dev/null || true
    wait
    if ((status)); then echo "FAILED; the logs are in $work"; else rm -r "$work"; fi
}

await() {
    local end=$((SECONDS + $1))
    until "${@:2}"; do
        ((SECONDS < end)) || { echo "gave up waiting for: ${*:2}" && return 1; }
        sleep 0.5
    done
}

queue_is_empty() { [[ -z $(squeue --noheader) ]]; }
node_is_idle() { [[ $(sinfo --noheader --format=%t 2>/dev/null) == idle ]]; }
job_shows() { scontrol show job "$1" | grep -w "$2" >/dev/null; }
saved() { python -c "import hopsfarm; print(hopsfarm.load('result.h5').trajectories)"; }

start_slurm() {
    local host
    host=$(hostname -s)
    chmod 755 "$work"
    mkdir "$work/state" "$work/spool"
    (umask 077 && head -c 128 /dev/urandom >"$work/munge.key")
    cat >"$SLURM_CONF" <<END
ClusterName=templates
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
AuthInfo=socket=$work/munge.socket,cred_expire=10
SchedulerParameters=sched_interval=2
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
MailProg=/bin/true
NodeName=$host NodeAddr=127.0.0.1 CPUs=8 RealMemory=16000
PartitionName=main Nodes=$host Default=YES State=UP
END
    munged --foreground --force --key-file="$work/munge.key" --socket="$work/munge.socket" \
        --pid-file="$work/munge.pid" --seed-file="$work/munge.seed" &>"$work/munged.log" &
    daemons+=($!)
    await 10 test -S "$work/munge.socket"
    for daemon in slurmctld slurmd; do
        "$daemon" -D &>"$work/$daemon.log" &
        daemons+=($!)
    done
    await 60 node_is_idle
}

write_job() {
    cat >job.yaml <<END
system: {chain: {sites: 4, coupling: -100}}
bath:
  temperature: 295
  components: [drude_lorentz: {reorganization: 35, gamma: 50, high_temperature: true}]
spectra: {absorption: {t_max: 250}, fluorescence: {t2: 400, t_max: 250}}
sampling: {trajectories: $1, seed: 1}
END
}

# submit FOLDER TEMPLATE TRAJECTORIES [SED ARGUMENT]...: sets `job` to its number.
submit() {
    mkdir "$work/$1" && cd "$work/$1"
    write_job "$3"
    sed -E -e 's/(--ntasks|--cpus-per-task)=[0-9]{2,}/\1=2/' "${@:4}" "$root/slurm/$2.sbatch" >template.sbatch
    job=$(sbatch --parsable template.sbatch)
}

expect_undisturbed() {
    hopsfarm run job.yaml --output undisturbed.h5 >/dev/null
    PYTHONPATH=$root python -m tests.farm.compare result.h5 undisturbed.h5
}

trap finish EXIT
start_slurm

for template in one_node many_ranks; do
    submit "$template" "$template" 300
    await 300 queue_is_empty
    job_shows "$job" JobState=COMPLETED
    expect_undisturbed
    echo "$template: complete, and identical to a local run"
done

submit array array 300 -e 's/--array=1-16/--array=1-3/'
await 300 queue_is_empty
(($(saved) == 900))
echo "array: three seeds merged"

for template in one_node many_ranks requeue; do
    submit "cancelled_$template" "$template" 100000000
    await 120 grep -qs " left$" "slurm-$job.out"
    scancel "$job"
    await 120 queue_is_empty
    (($(saved) > 0))
    echo "$template: saved $(saved) trajectories on scancel, and left the queue"
done

# This job has no end until two wall times have passed, however fast the machine is.
submit requeue requeue 100000000 -e 's/--time=04:00:00/--time=00:01:00/; s/USR1@120/USR1@30/'
await 400 job_shows "$job" Restarts=2
write_job $(($(saved) + 300))
await 300 queue_is_empty
job_shows "$job" JobState=COMPLETED
(($(grep -c "stopped by SIGUSR1" "slurm-$job.out") >= 2))
expect_undisturbed
echo "requeue: complete across two wall times, and identical to a local run"
