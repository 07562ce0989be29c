panels:
  panel: {path: panel.csv, unit: id, time: year}
models:
  bai: {formula: y ~ x1 + x2}
  ccemg: {formula: y ~ x1 + x2, estimator: ccemg}
  iv: {formula: y ~ lag(y) + x1 + x2, estimator: iv}
  quantile: {formula: y ~ x1 + x2, estimator: quantile, quantiles: [0.25, 0.75]}
  sieve: {formula: y ~ x1 + x2, estimator: sieve, draws: 19}
