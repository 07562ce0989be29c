"""The methods as the papers write them: slow loops over units that share no code with defactor.

Arrays are y (unit, time) and x (unit, time, regressor), with NaN in a gap.
"""
