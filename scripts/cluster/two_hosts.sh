#!/usr/bin/env bash
# Run a fit, a sampling and a study over two hosts, which are network namespaces joined by a virtual
# cable. They share the job's folder, but no cache, temporary folder or memory.
# The results must be those of a plain run.
#
#     scripts/cluster/two_hosts.sh VENV FOLDER
set -euo pipefail
# shellcheck source=scripts/cluster/common.sh
source "$(dirname "$0")/common.sh"

is_plugged_in() {
    [[ $(ip -n host1 link show cable) == *"state UP"* && $(ip -n host2 link show cable) == *"state UP"* ]]
}

make_hosts() {
    mount -t tmpfs -o mode=755 tmpfs /run # So that no other process sees the namespaces' names.
    printf '127.0.0.1 localhost\n10.0.0.1 host1\n10.0.0.2 host2\n' >"$work/hosts"
    mount --bind "$work/hosts" /etc/hosts
    ip netns add host1 && ip netns add host2
    ip link add cable netns host1 type veth peer cable netns host2
    for number in 1 2; do
        ip -n "host$number" address add "10.0.0.$number/24" dev cable
        ip -n "host$number" link set cable up
        ip -n "host$number" link set lo up
        mkdir -p "$work/host$number"/{cache,tmp,shm}
    done
    await 10 "the cable to come up" is_plugged_in # Until then MPI would take the loopback device.
    mkdir "$work/local"
    ln -s "$here/on_host.sh" /run/rsh # Launchers split this path at spaces.
}

on_both_hosts() {
    local launcher=(-launcher rsh -launcher-exec /run/rsh -iface cable -hosts "host1,host2")
    if [[ $(mpiexec --version) != *HYDRA* ]]; then
        launcher=(--mca plm_rsh_agent /run/rsh --bind-to none --host "host1,host2")
    fi
    TRIAL=$work TMPDIR=$work/local/tmp XDG_CACHE_HOME=$work/local/cache \
        timeout 600 /run/rsh host1 "$(printf '%q ' mpiexec "${launcher[@]}" -n 2 "$@")"
}

# The last of each pair spreads one mesh over the hosts, so that MUMPS works across the cable.
job() {
    local shared=(--backend fem --ranks-per-mesh 2) case=$work/case
    "$@" spdefem fit "$case"/scan?.vtu -o model.json
    "$@" spdefem fit "$case/scan0.vtu" --model anisotropic-stationary-white --likelihood nodal \
        "${shared[@]}" -o model_shared.json
    "$@" spdefem sample model.json "$case/part.inp" -n 3 --seed 1 -o samples
    "$@" spdefem sample model_shared.json "$case/part.inp" -n 2 "${shared[@]}" -o samples_shared
    "$@" spdefem buckle model.json "$case/part.inp" --analysis linear --young 200000 \
        --poisson 0.3 -n 4 --seed 1 -o study
}

if [[ -z ${ISOLATED:-} ]]; then
    has_command ip || required+=(iproute2)
    install_missing
    isolate
fi
make_case
mkdir "$work"/{plain,two_hosts}
say "running on one process"
cd "$work/plain" && job env >log
make_hosts
[[ $(on_both_hosts hostname </dev/null | sort | xargs) == "host1 host2" ]] ||
    die "the launcher did not start one process on each host"
say "running on host1 and host2"
cd "$work/two_hosts" && job on_both_hosts >log </dev/null

if [[ $(mpiexec --version) == *HYDRA* ]]; then
    on_both_hosts env MPIR_CVAR_CH4_NETMOD=ucx spdefem loglik model_shared.json "$work/case/scan0.vtu" \
        --backend fem --ranks-per-mesh 2 &>ucx.log </dev/null || grep -q "loses messages" ucx.log ||
        die "over UCX, a shared mesh neither ran nor was refused: see $PWD/ucx.log"
    say "over UCX: $(head -n 1 ucx.log)"
fi

for host in host1 host2; do
    [[ -n $(find "$work/$host/cache" -name '*.so') ]] || die "$host compiled no form of its own"
    sent=$(ip netns exec "$host" cat /sys/class/net/cable/statistics/tx_bytes)
    say "$host filled its own cache, and sent $((sent / 1000)) kB down the cable"
done
python "$here/case.py" compare "$work/plain" "$work/two_hosts"
say "the run on two hosts has the results of a plain run"
