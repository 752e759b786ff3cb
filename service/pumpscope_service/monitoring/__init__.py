"""Live monitoring: when each station is analysed, and the alarms that no reading raises."""
