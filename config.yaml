# How much does output per worker rise with capital, once common shocks are allowed for?
# A short paper on 102 countries of the Penn World Table, 1970 to 2017. `make run` runs it.
#
# The answer: the elasticity is positive in every model here, but its size is not pinned down: it
# runs from 0.21 to 0.65. These data say little about human capital, and nothing about causes.
seed: 1
defaults: cautious  # these series trend, and the classic defaults then find too few factors
panels:
  pwt: {path: data/pwt.csv, unit: isocode, time: year}
labels:
  log(rgdpna/emp): Output per worker
  log(rnna/emp): Capital per worker
  log(hc): Human capital
  adjustment: Speed of adjustment
order: [fe, bai, ccep, ccemg, growth, csardl, csdl, pmg, robustness]

models:
  # 1. Pre-tests. Every series is correlated across countries, and none rejects a unit root in
  # levels. Human capital does not reject one in differences either, so its slope deserves doubt.
  # Two-way effects leave residuals so persistent that this first regression may be spurious.
  fe:
    formula: &levels log(rgdpna/emp) ~ log(rnna/emp) + log(hc)
    estimator: fe
    label: FE
    pretests: [cd, cips]
    draws: 199

  # 2. Common shocks. The CCE fits find cointegration, but every model leaves some correlation across
  # countries, and Delta rejects equal slopes. The calibration rejects both pooled fits: with eight
  # factors the elasticity moves to 0.69. So we report the wider intervals that it recommends.
  bai: {formula: *levels, estimator: bai, label: IFE, calibrate: true}
  ccep:
    formula: *levels
    estimator: ccep
    label: CCEP
    tests: [cdw_plus, cointegration]
    calibrate: true
    draws: 199
  ccemg:
    formula: *levels
    estimator: ccemg
    label: CCEMG
    tests: [cdw_plus, cointegration, delta]
    calibrate: true
    draws: 199
  # Growth rates need no cointegration, but give a short-run slope.
  growth:
    formula: diff(log(rgdpna/emp)) ~ diff(log(rnna/emp)) + diff(log(hc))
    label: IFE, growth
    calibrate: true

  # 3. The long run. With dynamics the elasticity is lower, and no correlation across countries is
  # detected. Morocco and Colombia do not adjust, and their ratios would distort a plain mean.
  csardl: {formula: *levels, estimator: csardl, unit_mean: robust, label: CS-ARDL}
  csdl: {formula: *levels, estimator: csdl, label: CS-DL}
  pmg: {formula: *levels, estimator: pmg, averages: all, label: PMG}

  # 4. Robustness. The elasticity runs from 0.37 to 0.65. Human capital takes either sign,
  # depending on the number of factors and the years, and is significant in one fit of twelve.
  robustness:
    formula: *levels
    vary:
      factors: [1, 2, 3, 4, 5, 6]
      periods: {all: null, since 1990: [1990, null]}

tables:
  main:
    title: Output per worker and capital
    models: [fe, bai, ccep, ccemg]
    stats: [n_factors, nobs, cdw_plus, cointegration]
    notes: Penn World Table 9.1, 1970 to 2017. All variables are in logs, and capital is not instrumented.
  calibrated:
    title: The intervals to report
    models: [bai, ccep, ccemg, growth]
    below: calibrated
    stats: [factor_stability]
    stars: false
    digits: 2
    notes: A stability test that does not reject is only weak evidence that the factors suffice.
  long_run:
    title: Long-run elasticities
    models: [csardl, csdl, pmg]
    terms: [log(rnna/emp), log(hc), adjustment]
    stats: [nobs, cdw_plus, hausman]
    notes: Column (1) is an outlier-robust mean of the countries' effects. None of these is calibrated.
