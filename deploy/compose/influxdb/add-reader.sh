#!/bin/sh
# InfluxDB's image runs this once, after its setup. Anyone who can log in to Grafana can send any query through it,
# so Grafana gets a login that can only read.
set -eu
influx v1 auth create \
    --org "$DOCKER_INFLUXDB_INIT_ORG" \
    --username grafana \
    --password "$(cat /secrets/influxdb-reader)" \
    --read-bucket "$DOCKER_INFLUXDB_INIT_BUCKET_ID"
