"""What every part of a running service rests on: settings, shards, ports, periodic jobs and health."""
