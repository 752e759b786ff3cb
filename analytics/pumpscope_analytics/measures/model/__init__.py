"""The hydraulic model of a station, on which a change to its pumps or pipes is priced.

The `recorded_intervals` calibrate each `pump_model` (`calibration`) and give a `duty_profile`. The `solver` finds the
operating points after a change, with the pumps that `pump_selection` runs. `station_model` is the entry point.
"""
