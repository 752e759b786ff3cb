"""What a changed station would have used, over the station's own recorded duty. docs/measures.md gives the method.

The spells (`recorded`) calibrate a model (`calibration`, `duty`, `pump_model`), which is solved for a `scenario`
(`solver`) and held against itself unchanged (`model`). `offers.assess` is the entry point.
"""
