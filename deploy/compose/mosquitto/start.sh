#!/bin/sh
# Starts the broker. Mosquitto wants its passwords hashed, and both files its own and private.
set -eu
umask 077
cat /mosquitto/acl >/mosquitto/data/acl
cat /secrets/logins >/mosquitto/data/passwords
mosquitto_passwd -U /mosquitto/data/passwords
exec mosquitto -c /mosquitto/config/mosquitto.conf
