# Every estimator, variance, correction and test of release 0.1.0. gaps.csv is cigar.csv without the
# rows in which state + year is a multiple of 23.
seed: 1
panels:
  cigar: {path: cigar.csv, unit: state, time: year}
  gaps: {path: gaps.csv, unit: state, time: year}
models:
  fe: &fe
    panel: cigar
    formula: log(sales) ~ log(price/cpi) + log(ndi/cpi)
    estimator: fe
  fe_cr3: {<<: *fe, vcov: cr3, level: 0.9, tests: [wald, crc_wald, delta], delta_form: hac}
  fe_pesaran: {<<: *fe, vcov: pesaran, effects: unit, restrictions: ["log(price/cpi) = -1"]}
  fe_trends: {<<: *fe, observed_factors: [year], periods: [70, null], exclude_units: [1]}
  fe_pooled: {<<: *fe, effects: mean, crc_order: 3, crc_moments: raw, crc_per_regressor: true}
  fe_gaps: {<<: *fe, panel: gaps}
  fe_balanced: {<<: *fe, panel: gaps, balance: true, effects: time}
  mg: {<<: *fe, estimator: mg}
  mg_gaps: {<<: *fe, estimator: mg, panel: gaps, effects: unit}
  bai: {<<: *fe, estimator: bai}
  bai_cr3: {<<: *fe, estimator: bai, factors: 2, vcov: cr3, bias_lags: 1, tests: [wald, crc_wald, cd]}
  bai_plain: {<<: *fe, estimator: bai, factors: gr, max_factors: 4, bias: none, effects: unit}
  bai_gaps: {<<: *fe, estimator: bai, panel: gaps, factors: 2}
  bai_gaps_counted: {<<: *fe, estimator: bai, panel: gaps, max_factors: 2}
  pc: {<<: *fe, estimator: pc}
  pc_cr3: {<<: *fe, estimator: pc, factors: 2, vcov: cr3, bias: none}
  ccep: {<<: *fe, estimator: ccep, tests: [wald, cd, delta]}
  ccep_gaps: {<<: *fe, estimator: ccep, panel: gaps, observed_factors: [year]}
  ccemg: {<<: *fe, estimator: ccemg}
  ccemg_gaps: {<<: *fe, estimator: ccemg, panel: gaps}

  iv: &iv
    panel: cigar
    formula: log(sales) ~ lag(log(sales)) + log(price/cpi) + log(ndi/cpi)
    estimator: iv
  iv_2s: {<<: *iv, iv_form: iv2s, std: true, doubledefact: true, zero_factors: true, instrument_lags: 1}
  iv_first: {<<: *iv, iv_form: iv1, factors: 1, regressor_factors: 2, effects: unit}
  iv_external:
    <<: *iv
    instruments: [{variables: [log(ndi/cpi)]}, {variables: [log(pimin/cpi)], lags: 1, factors: 1}]
  iv_gaps: {<<: *iv, panel: gaps, gap_factors: em}
  ivmg: {<<: *iv, estimator: ivmg}
  ivmg_gaps: {<<: *iv, estimator: ivmg, panel: gaps, constant: zero}
  dynamic_fe: {<<: *iv, estimator: fe}
  dynamic_ccep: {<<: *iv, estimator: ccep}
  dynamic_ccemg: {<<: *iv, estimator: ccemg}
  jackknife: {<<: *iv, estimator: ccemg, bias: jackknife, py: 1, px: 1}
  qmle: {<<: *iv, estimator: qmle, factors: 2}

  quantile: &quantile {<<: *fe, estimator: quantile, quantiles: [0.25, 0.75], draws: 50}
  quantile_hac: {<<: *quantile, loss: order8, bias: analytic, vcov: hac, bias_lags: 2}
  quantile_check: {<<: *quantile, loss: check, bias: none, factor_method: uncentred, factors: 1}
  quantile_bootstrap: {<<: *quantile, quantiles: 0.5, bias: none, vcov: bootstrap, draws: 9}
  sieve: {<<: *fe, estimator: sieve, draws: 19}
  sieve_naive:
    <<: *fe
    estimator: sieve
    naive: true
    sieve_terms: 2
    sieve_basis: damped
    sieve_weight: uniform
    draws: 19
    sensitivity: false
    tests: [wald, cd, poolability]
