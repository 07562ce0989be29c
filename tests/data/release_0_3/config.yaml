# Every estimator, variance, test, kind of table and grid of release 0.3.0. cigar.csv has two more
# columns than the shipped file: region, the state's code modulo 12, and law, which is 1 in every
# third state from 1980. gaps.csv lacks the rows in which state + year is a multiple of 23.
seed: 1
panels:
  cigar: {path: cigar.csv, unit: state, time: year}
  gaps: {path: gaps.csv, unit: state, time: year}
labels: {log(sales): Sales, log(price/cpi): Price}
order: [fe, bai]
models:
  fe: &fe
    panel: cigar
    formula: log(sales) ~ log(price/cpi) + log(ndi/cpi)
    estimator: fe
  fe_tested:
    <<: *fe
    vcov: iid
    small_sample: true
    tests: [wald, crc_lm, crc_wald, delta, cd, cdw, cdw_plus, exponent]
    pretests: [cd, exponent, cips, panic]
    restrictions: ["log(price/cpi) = -1"]
    derived: {ratio: "b[log(price/cpi)] / b[log(ndi/cpi)]"}
    draws: 99
  fe_weighted: {<<: *fe, panel: gaps, weights: pop, cluster: region, calibrate: true, draws: 39}
  fe_dk: {<<: *fe, formula: "log(sales) ~ log(price/cpi) + C(region):law", vcov: dk}
  fe_bootstrap: {<<: *fe, vcov: bootstrap, draws: 59, sample: year >= 70}
  mg: {<<: *fe, estimator: mg, unit_mean: robust}
  amg: {<<: *fe, estimator: amg, weights: mean(pop)}
  bai: {<<: *fe, estimator: bai, label: IFE, calibrate: true, draws: 39}
  bai_tested:
    <<: *fe
    estimator: bai
    factors: 2
    effects: unit
    vcov: cr3
    tests: [cd_star, panic, slope_break]
    draws: 99
  bai_gaps: {<<: *fe, estimator: bai, panel: gaps, max_factors: 3, vcov: robust}
  pc: {<<: *fe, estimator: pc, factors: 2, calibrate: true, draws: 39}
  ccep: {<<: *fe, estimator: ccep, tests: [rank_condition, delta], calibrate: true, draws: 39}
  ccemg: {<<: *fe, estimator: ccemg, tests: [cointegration], test_lags: 1, calibrate: true, draws: 39}
  ccemg_gaps: {<<: *fe, estimator: ccemg, panel: gaps, gap_averages: adjusted, pooled: [log(ndi/cpi)]}
  csardl: {<<: *fe, estimator: csardl, py: 1, px: 1}
  csdl: {<<: *fe, estimator: csdl, lags: 1, px: 1}
  pmg: {<<: *fe, estimator: pmg, vcov: ml}
  quantile: {<<: *fe, estimator: quantile, quantiles: [0.25, 0.75], vcov: hac}
  sieve: {<<: *fe, estimator: sieve, sieve_terms: 2, draws: 19, sensitivity: false}

  iv: &dynamic
    panel: cigar
    formula: log(sales) ~ lag(log(sales)) + log(price/cpi) + log(ndi/cpi)
    estimator: iv
  ivmg: {<<: *dynamic, estimator: ivmg, panel: gaps}
  qmle: {<<: *dynamic, estimator: qmle, factors: 2, calibrate: true, draws: 39, max_factors: 3}
  dynamic_fe: {<<: *dynamic, estimator: fe}
  dynamic_ccemg: {<<: *dynamic, estimator: ccemg, bias: recursive, py: 1}

  grid:
    <<: *fe
    vary:
      estimator: [fe, bai]
      factors: [0, 1]
      periods: {all: null, late: [75, null]}

tables:
  static:
    title: Demand
    models: [fe, bai, ccep, ccemg, fe_tested]
    stats: [estimator, effects, vcov, weights, nobs, n_factors, r2_within, rmse, cd, cointegration]
    notes: Cigar.
  calibrated: {models: [bai, pc, ccep], below: calibrated, stats: [factor_stability], stars: false}
  dynamic: {models: [iv, ivmg, qmle, dynamic_fe], below: statistic, stats: [overid, first_stage], digits: 2}
  long_run: {models: [csardl, csdl, pmg], below: interval, stats: [hausman, t_min, t_mean, t_max]}
  others: {models: [quantile, sieve, fe_dk], below: p_value, terms: [log(price/cpi)]}
  members: {models: [grid]}
