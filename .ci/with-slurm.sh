#!/usr/bin/env bash
# Run a command beside a real, throw-away Slurm, and pass on its exit status:
#
#     bash .ci/with-slurm.sh COMMAND...
#
# Needs root, and Debian's slurmctld, slurmd, slurm-client, munge and iproute2. Everything lives in a temporary folder
# and in a network namespace that has loopback only, so several can run at once and none meets a Slurm of the host.
#
#     partition cpu (default)   nodes n1 and n2, each with 4 CPUs and 8000 MB; 60 minutes at most
#     partition gpu             node n2, where two null devices stand in for GPUs
#     partition short           node n1; 10 minutes at most
set -euo pipefail

die() {
    echo "with-slurm.sh: $*" >&2
    exit 2
}

if [[ ${1-} != --in-namespace ]]; then
    (($#)) || die "usage: with-slurm.sh COMMAND..."
    ((EUID == 0)) || die "run it as root"
    for program in unshare ip munged mungekey slurmctld slurmd sbatch; do
        command -v "$program" >/dev/null ||
            die "$program is missing: apt-get install --no-install-recommends slurmctld slurmd slurm-client munge iproute2"
    done
    exec unshare --net bash "${BASH_SOURCE[0]}" --in-namespace "$@"
fi
shift

# Under /tmp whatever TMPDIR says: a socket's path must be short, and munged wants every parent folder open to all.
home=$(mktemp -d /tmp/evalpipe-slurm.XXXXXX)
daemons=()
export SLURM_CONF=$home/slurm.conf

within_seconds() {
    local deadline=$((SECONDS + $1))
    shift
    until "$@"; do
        ((SECONDS < deadline)) || return 1
        sleep 0.1
    done
}
queue_is_empty() { [[ -z $(squeue --noheader) ]]; }
nodes_are_idle() { [[ $(sinfo --noheader --partition=cpu --states=idle --format=%t,%D 2>/dev/null) == idle,2 ]]; }

clean_up() {
    set +e
    if [[ -n ${EVALPIPE_TEST_SLURM-} ]]; then
        scancel --user=root
        within_seconds 15 queue_is_empty
    fi
    # Last started, first stopped: the others need munged until they are gone.
    for ((index = ${#daemons[@]} - 1; index >= 0; index--)); do
        kill "${daemons[index]}" 2>/dev/null
        wait "${daemons[index]}"
    done
    rm -rf "$home"
}
unset EVALPIPE_TEST_SLURM
trap clean_up EXIT
trap 'exit 130' INT
trap 'exit 143' TERM

# In a session of its own, a daemon outlasts Ctrl-C and can still cancel the jobs.
start_daemon() {
    setsid "$@" </dev/null >>"$home/daemons.log" 2>&1 &
    daemons+=($!)
}
give_up() {
    tail -n 40 "$home/daemons.log" >&2
    die "$1"
}

ip link set lo up
# getaddrinfo, as slurmctld calls it, finds no IPv4 while 127.0.0.1 is the only address.
ip address add 127.0.0.2/8 dev lo
# Many containers give the machine's name an address that is not loopback, and the driver listens there.
host=$(hostname -s)
own_address=$(awk -v name="$(hostname)" '$1 ~ /^[0-9.]+$/ { for (i = 2; i <= NF; i++) if ($i == name) { print $1; exit } }' /etc/hosts)
[[ -z $own_address || $own_address == 127.* ]] || ip address add "$own_address/32" dev lo

chmod 755 "$home"
mkdir "$home"/{state,n1,n2}
mungekey --create --keyfile="$home/munge.key"
mknod "$home/gpu0" c 1 3
mknod "$home/gpu1" c 1 3
echo "NodeName=n2 Name=gpu File=$home/gpu[0-1]" >"$home/gres.conf"
cat >"$SLURM_CONF" <<CONF
ClusterName=evalpipe
SlurmUser=root
AuthInfo=socket=$home/munge.socket
SlurmctldHost=$host(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/%n.pid
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/%n

# Nothing that needs cgroups, MPI or mail.
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true

# Jobs share nodes, start at once and end quickly.
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
DefMemPerCPU=500
SchedulerParameters=batch_sched_delay=0,sched_interval=1
KillWait=5
ReturnToService=2
ScronParameters=enable

# The nodes claim more than the machine may have.
SlurmdParameters=config_overrides
GresTypes=gpu
NodeName=DEFAULT CPUs=4 RealMemory=8000
NodeName=n1 NodeHostname=$host NodeAddr=127.0.0.1 Port=16821
NodeName=n2 NodeHostname=$host NodeAddr=127.0.0.1 Port=16822 Gres=gpu:2
PartitionName=cpu Nodes=n1,n2 MaxTime=60 Default=YES
PartitionName=gpu Nodes=n2 MaxTime=60
PartitionName=short Nodes=n1 MaxTime=10
CONF

start_daemon munged --foreground --key-file="$home/munge.key" --socket="$home/munge.socket" \
    --pid-file="$home/munged.pid" --seed-file="$home/munge.seed"
within_seconds 10 test -S "$home/munge.socket" || give_up "munged did not start"
start_daemon slurmctld -D -c
start_daemon slurmd -D -N n1
start_daemon slurmd -D -N n2
within_seconds 30 nodes_are_idle || give_up "the nodes did not come up"

export EVALPIPE_TEST_SLURM=1
"$@"
