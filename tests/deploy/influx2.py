"""A stand-in for InfluxDB 2's server and command line, as far as its start script uses them.

Both keep their state in the JSON file that STATE names. The command that `failing` names stops halfway, once.
"""

import argparse
import base64
import json
import os
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

STATE = Path(os.environ.get("STATE", "state.json"))


class Server(BaseHTTPRequestHandler):
    def do_GET(self):
        state = json.loads(STATE.read_text())
        user, _, password = base64.b64decode(self.headers.get("Authorization", "")[6:]).decode().partition(":")
        if self.path == "/api/v2/setup":
            status, answer = 200, {"allowed": state["token"] is None}
        elif self.path.startswith("/query?db=pumpscope&q=") and state["logins"].get(user, [None])[0] == password:
            status, answer = 200, {"results": [{"error": state["error"]} if "error" in state else {}]}
        else:
            status, answer = 401, {"code": "unauthorized"}
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())


def run(command, given, state):
    """The error, if the command fails."""
    fails = state["failing"] == command
    state["failing"] = "" if fails else state["failing"]
    if command == "setup":
        configs = Path(os.environ["INFLUX_CONFIGS_PATH"])
        if configs.exists() or state["token"]:
            return "config name or instance already exists"
        configs.write_text("[default]")
        state["token"] = None if fails else given.token
    elif os.environ.get("INFLUX_TOKEN", "") != state["token"]:
        return "401 Unauthorized"
    elif command == "list":
        print("b1\tpumpscope\tinfinite")
    elif command == "delete":
        fails = not state["logins"].pop(given.username, None)
    elif given.username in state["logins"]:
        return "authorization with that username exists"
    else:
        rights = [f"{right} {bucket}" for right in ("read", "write") if (bucket := getattr(given, f"{right}_bucket"))]
        state["logins"][given.username] = [None if fails else given.password, rights]
    return "failed" if fails else None


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("words", nargs="+")
    for option in ("username", "password", "org", "bucket", "token", "name", "read-bucket", "write-bucket"):
        parser.add_argument(f"--{option}")
    for flag in ("force", "hide-headers"):
        parser.add_argument(f"--{flag}", action="store_true")
    given = parser.parse_args()
    if given.words == ["influxd"]:
        HTTPServer(("127.0.0.1", int(os.environ["INFLUX_HOST"].rpartition(":")[2])), Server).serve_forever()
    before, state = json.loads(STATE.read_text()), json.loads(STATE.read_text())
    error = run(given.words[-1], given, state)
    if state != before:
        STATE.with_suffix(".new").write_text(json.dumps(state))
        STATE.with_suffix(".new").replace(STATE)
    sys.exit(error)


if __name__ == "__main__":
    main()
