"""What a changed station would have used, over the station's own recorded duty. docs/measures.md gives the method.

The spells (`recorded`) calibrate a model (`calibration`, `duty`, `machine`), which is solved for a `scenario`
(`solver`) and held against itself unchanged (`study`). `offers.assess` is the entry point.
"""
