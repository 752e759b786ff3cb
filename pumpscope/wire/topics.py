"""The topics of a station: `pumpscope/<station id>/<leaf>`."""

ROOT = "pumpscope"
FRAMES = "frames"
STATUS = "status"
ACKS = "acks"
DEVICES = "devices"
SPARKPLUG = "spBv1.0"


def topic_of(station: str, leaf: str) -> str:
    return f"{ROOT}/{station}/{leaf}"


def split_topic(topic: str) -> tuple[str, str] | None:
    """The station and leaf of one of the agent's three topics, or None for any other topic."""
    levels = topic.split("/")
    if len(levels) == 3 and levels[0] == ROOT and levels[2] in (FRAMES, STATUS, ACKS):
        return levels[1], levels[2]
    return None
