"""Panels simulated from a fit, and what rerunning its procedure on them shows."""
