# Most of the estimators and tests, in one study: defactor run examples/every_method.yaml
seed: 1
panels:
  cigar: {path: ../data/cigar.csv, unit: state, time: year}
  pwt: {path: ../data/pwt.csv, unit: isocode, time: year}
  pwt_unbalanced: {path: ../data/pwt_unbalanced.csv, unit: isocode, time: year}

# The report shows these first, and the others by name.
order: [demand, growth, growth_fe, growth_pc, growth_mg, growth_ccemg, growth_ccep]

models:
  # Cigarette demand in US states.
  demand:
    panel: cigar
    formula: &demand log(sales) ~ log(price/cpi) + log(ndi/cpi)
    estimator: bai
    factors: 2
    restrictions: ["log(price/cpi) = -0.5"]

  # Output per worker in the Penn World Table, under each static estimator.
  growth: {panel: pwt, estimator: bai, formula: &growth log(rgdpna/emp) ~ log(rnna/emp) + log(hc)}
  growth_awz: {panel: pwt, estimator: awz, formula: *growth}  # 2 to 7 times as wide as bai
  growth_fe: {panel: pwt, estimator: fe, formula: *growth}
  growth_pc: {panel: pwt, estimator: pc, formula: *growth, factors: 2}
  growth_mg: {panel: pwt, estimator: mg, formula: *growth, tests: [wald, cd, serial]}
  growth_ccemg: {panel: pwt, estimator: ccemg, formula: *growth}
  growth_ccep:
    panel: pwt
    estimator: ccep
    formula: *growth
    # These series trend. Do they have unit roots, and is the regression in levels sound?
    pretests: [cd, exponent, cips, panic, ips, fisher, granger]
    tests: [wald, cd, cdw, cdw_plus, cd_star, exponent, cips, cointegration, westerlund, panic, slope_break, rank_condition]
    draws: 199

  # The same with every country and year that the table has.
  gaps_bai: {panel: pwt_unbalanced, estimator: bai, formula: *growth, factors: 1}
  gaps_fe: {panel: pwt_unbalanced, estimator: fe, formula: *growth}
  gaps_mg: {panel: pwt_unbalanced, estimator: mg, formula: *growth}
  gaps_ccemg: {panel: pwt_unbalanced, estimator: ccemg, formula: *growth}
  gaps_ccep: {panel: pwt_unbalanced, estimator: ccep, formula: *growth}

  # The same demand with habit: last year's sales enter too.
  habit_iv:
    panel: cigar
    estimator: iv
    formula: &habit log(sales) ~ lag(log(sales)) + log(price/cpi) + log(ndi/cpi)
  habit_ivmg: {panel: cigar, estimator: ivmg, formula: *habit}
  habit_ccemg: {panel: cigar, estimator: ccemg, formula: *habit}
  habit_bootstrap: {panel: cigar, estimator: ccemg, formula: *habit, bias: bootstrap}
  habit_qmle: {panel: cigar, estimator: qmle, formula: *habit, factors: 2}

  # Its long run, if that is the same in every state.
  long_run_pmg: {panel: cigar, estimator: pmg, formula: *demand}

  # What did California's tobacco programme of 1989 do to sales?
  california:
    panel: cigar
    formula: log(sales) ~ log(ndi/cpi)
    estimator: counterfactual
    treatment: state == 5 and year >= 89

  # Does demand differ across quantiles, and do the states share one demand curve?
  quantiles:
    panel: cigar
    formula: *demand
    estimator: quantile
    quantiles: [0.1, 0.25, 0.5, 0.75, 0.9]
  poolability:
    panel: cigar
    formula: *demand
    estimator: sieve
    tests: [poolability, sieve_delta, delta]
