#!/bin/sh
# Installs the programs that the tests run, where apt and root rights allow. The tests skip what stays missing.
PATH="$PATH:/usr/sbin"
missing=""
for pair in mosquitto:mosquitto influxd:influxdb chromium:chromium curl:curl node:nodejs npm:npm; do
    command -v "${pair%:*}" >/dev/null || missing="$missing ${pair#*:}"
done
[ -n "$missing" ] || exit 0

as_root=""
[ "$(id -u)" = 0 ] || as_root="sudo -n"
if ! command -v apt-get >/dev/null || ! $as_root true 2>/dev/null; then
    echo "Cannot install$missing (needs apt and root). Tests that use them will be skipped, or fail in CI."
    exit 0
fi

echo "Installing with apt:$missing"
$as_root apt-get update -qq
for package in $missing; do
    $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "$package" >/dev/null ||
        echo "apt could not install $package. Tests that use it will be skipped, or fail in CI."
done
