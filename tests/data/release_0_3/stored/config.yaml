# Stored by release 0.3.0, whose warnings and notes were plain text.
panels:
  panel: {path: panel.csv, unit: id, time: year}
models:
  dynamic: {formula: y ~ lag(y) + x1 + z_weak_price, estimator: fe, tests: [], calibrate: true, draws: 19}
