"""What each line of the ledger is called, and what it means."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Line:
    label: str
    meaning: str
    nature: Literal["needed", "loss", "unknown"]


LEDGER_LINES = {
    "lift": Line("Lift", "Raising the water from source to outlet", "needed"),
    "friction": Line("Friction", "The pipework's own loss", "needed"),
    "pump_best": Line("Pump at its best", "What the pump loses even at its best point", "needed"),
    "motor_drive": Line("Motor and drive", "Between the meter and the shaft", "needed"),
    "throttling": Line("Throttling (ΔW)", "Head destroyed in valves", "loss"),
    "fouling": Line("Fouling", "Pipe loss beyond the design's", "loss"),
    "excess_head": Line("Excess head", "Throttling or fouling; no signal tells which", "loss"),
    "condenser_fouling": Line("Condenser fouling", "The condenser's loss beyond a clean one's", "loss"),
    "motive": Line("Motive flow", "Driving the jet pump, beyond the water that it lifts", "loss"),
    "off_design": Line("Off design", "Running away from the best point", "loss"),
    "wear": Line("Wear", "Efficiency below the curve, with any meter error", "loss"),
    "no_flow": Line("No flow", "Drawn while nothing was delivered", "loss"),
    "unexplained": Line("Unexplained", "What the known signals cannot place", "unknown"),
}
