"""Make the passwords of docker-compose.yml: `make_secrets.py FOLDER STATION.toml...`. Those that exist are kept.

FOLDER has a volume for each container. A volume is seen by that container alone, whose user differs from ours, so the
files in it are readable by all.
"""

import secrets
import sys
from pathlib import Path

from pumpscope.store.output import whole_file
from pumpscope_service.broker_access import SERVICE_USER

from pumpscope.errors import PumpscopeError
from pumpscope.station import load_station

HOLDERS = {
    "console-admin": ["service"],
    "grafana-admin": ["grafana"],
    "grafana-key": ["grafana"],
    "influxdb-admin": ["influxdb"],
    "influxdb-token": ["influxdb"],
    "influxdb-service": ["influxdb", "service"],
    "influxdb-reader": ["influxdb", "grafana"],
    "mqtt-service": ["mosquitto", "service"],
    "station-riverside": ["mosquitto", "agent"],
}


def write(path: Path, text: str) -> None:
    with whole_file(path) as partial:
        partial.write_text(f"{text}\n", encoding="utf-8")
        partial.chmod(0o644)


def hand_out(folder: Path, name: str) -> str:
    paths = [folder / holder / name for holder in HOLDERS.get(name, ["mosquitto"])]
    kept = (path.read_text(encoding="utf-8").strip() for path in paths if path.exists())
    secret = next(filter(None, kept), None) or secrets.token_hex(24)
    for path in paths:
        write(path, secret)
    return secret


def main(folder: Path, station_files: list[Path]) -> None:
    logins = {SERVICE_USER: "mqtt-service"}
    stations = [load_station(path, prices=False) for path in station_files]
    logins |= {station.id: f"station-{station.id}" for station in stations}
    made = {name: hand_out(folder, name) for name in {*HOLDERS, *logins.values()}}
    # An older volume may still hold the operator's token.
    (folder / "service" / "influxdb-token").unlink(missing_ok=True)
    write(folder / "mosquitto" / "logins", "\n".join(f"{user}:{made[name]}" for user, name in logins.items()))


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]), [Path(name) for name in sys.argv[2:]])
    except PumpscopeError as error:
        sys.exit(str(error))
