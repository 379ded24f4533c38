#!/bin/bash
# Usage: grid-engine.sh EMPTY_FOLDER COMMAND...
# Sets up a one-host Grid Engine in the folder and runs the command. Run it in new network and PID namespaces.
set -euo pipefail
export SGE_ROOT=$1 SGE_CELL=default SGE_QMASTER_PORT=6444 SGE_EXECD_PORT=6445
shift
share=/usr/share/gridengine
common=$SGE_ROOT/default/common

set_up() {
  ip link set lo up
  ip address add 127.0.0.2/8 dev lo
  chmod 755 "$SGE_ROOT"
  mkdir -p "$common" "$SGE_ROOT"/{spooldb,qmaster,execd}
  for name in bin lib utilbin util; do ln -s "/var/lib/gridengine/$name" "$SGE_ROOT/$name"; done
  sed -e "s|/var/spool/gridengine|$SGE_ROOT|" -e 's/^admin_user.*/admin_user none/' -e 's/^ignore_fqdn.*/ignore_fqdn true/' \
    $share/default-bootstrap >"$common/bootstrap"
  sed -e "s|/var/spool/gridengine|$SGE_ROOT|" -E -e 's/^(min_[ug]id).*/\1 0/' -e 's/^max_u_jobs.*/max_u_jobs 1/' \
    $share/default-configuration >"$SGE_ROOT/configuration"
  echo localhost >"$common/act_qmaster"
  echo "localhost $(hostname)" >"$common/host_aliases"

  PATH=$PATH:/usr/lib/gridengine
  spoolinit berkeleydb libspoolb "$SGE_ROOT/spooldb" init
  spooldefaults configuration "$SGE_ROOT/configuration"
  spooldefaults complexes $share/util/resources/centry
  spooldefaults usersets $share/util/resources/usersets
  spooldefaults managers root

  # It returns before it listens.
  sge_qmaster
  timeout 60 sh -c 'until qconf -sm >/dev/null 2>&1; do sleep 0.2; done' || cat "$SGE_ROOT/qmaster/messages"
  qconf -as localhost
  qconf -ssconf | sed 's/^schedule_interval.*/schedule_interval 0:0:1/' >"$SGE_ROOT/scheduler"
  qconf -Msconf "$SGE_ROOT/scheduler"
  printf '%s\n' "pe_name smp" "slots 4" {user_lists,xuser_lists,start_proc_args,stop_proc_args}" NONE" 'allocation_rule $pe_slots' \
    {control_slaves,accounting_summary}" FALSE" "job_is_first_task TRUE" "urgency_slots min" "qsort_args NONE" >"$SGE_ROOT/environment"
  qconf -Ap "$SGE_ROOT/environment"
  qconf -sq | sed -E -e 's/^qname.*/qname main/' -e 's/^hostlist.*/hostlist localhost/' -e 's/^load_thresholds.*/load_thresholds NONE/' \
    -e 's/^pe_list.*/pe_list smp/' -e 's/^slots.*/slots 4/' -e 's/^notify.*/notify 00:00:02/' >"$SGE_ROOT/queue"
  qconf -Aq "$SGE_ROOT/queue"
  sge_execd
}

set_up >&2
"$@"
