#!/bin/sh
# `sh start.sh` runs InfluxDB and sets up whatever it lacks. `sh start.sh check` is its health check.
#
# The image's own setup runs only once, and cannot recover if it fails. This one runs at every start.
set -eu
export INFLUX_HOST=http://127.0.0.1:8086 INFLUX_ORG=pumpscope

# can_read USER SECRET. InfluxDB reports a failed statement with status 200.
can_read() {
    answer=$(curl --fail --silent --max-time 4 --user "$1:$(cat "/secrets/$2")" \
        "$INFLUX_HOST/query?db=pumpscope&q=SELECT+value+FROM+readings+WHERE+time%3D0") || return 1
    case $answer in
        *'"error"'*) return 1 ;;
        *'"results"'*) return 0 ;;
        *) return 1 ;;
    esac
}

# add_login USER SECRET PERMISSION...
add_login() {
    can_read "$1" "$2" && return
    user=$1 password=$(cat "/secrets/$2")
    shift 2
    # An earlier attempt may have left it without its password.
    influx v1 auth delete --username "$user" >/dev/null 2>&1 || true
    influx v1 auth create --username "$user" --password "$password" "$@" >/dev/null
}

set_up() {
    state=$(curl --fail --silent --max-time 4 "$INFLUX_HOST/api/v2/setup") || return 1
    token=$(cat /secrets/influxdb-token)
    case $state in
        *true*)
            # The command refuses to run over the configuration that it saved before.
            rm -f "$INFLUX_CONFIGS_PATH"
            influx setup --force --username admin --password "$(cat /secrets/influxdb-admin)" \
                --org "$INFLUX_ORG" --bucket pumpscope --token "$token" >/dev/null || return 1
            ;;
    esac
    export INFLUX_TOKEN="$token"
    bucket=$(influx bucket list --name pumpscope --hide-headers | cut -f 1)
    # Anyone who can log in to Grafana can send any query through it, so Grafana may only read.
    [ -n "$bucket" ] &&
        add_login grafana influxdb-reader --read-bucket "$bucket" &&
        add_login service influxdb-service --read-bucket "$bucket" --write-bucket "$bucket"
}

if [ "${1:-}" = check ]; then
    can_read grafana influxdb-reader && can_read service influxdb-service
    exit
fi
# By `exec`, this process becomes the server.
while kill -0 $$ 2>/dev/null && ! set_up; do sleep 1; done &
exec /entrypoint.sh influxd
