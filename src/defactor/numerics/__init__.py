"""Kernels: arrays in, arrays out. A panel is (unit, time); a stack is (series, unit, time)."""
