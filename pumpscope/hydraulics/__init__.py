"""The physics of pumps and pipes, as pure functions over numpy arrays, in SI units.

NaN stands for an unknown value and gives NaN. A stated range is not enforced unless the docstring says so.
"""
