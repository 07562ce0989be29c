# Output per worker in the Penn World Table. Paths are relative to this file.
seed: 1
defaults: cautious      # intervals that hold when factors trend or the panel is unbalanced
panels:
  pwt: {path: data/pwt.csv, unit: isocode, time: year}
  pwt_unbalanced: {path: data/pwt_unbalanced.csv, unit: isocode, time: year}
models:
  growth:
    panel: pwt
    formula: log(rgdpna/emp) ~ log(rnna/emp) + log(hc)
    estimator: bai      # interactive fixed effects, bias corrected
    factors: ed+1       # a count, or a criterion with or without a number added
    restrictions: ["log(rnna/emp) = 1/3"]
    pretests: [cd, cips]   # these series trend: do they have unit roots?
    tests: [wald, crc_lm, cdw_plus, cointegration]
    draws: 499
  growth_fe:
    panel: pwt
    formula: log(rgdpna/emp) ~ log(rnna/emp) + log(hc)
    estimator: fe
  growth_unbalanced:
    panel: pwt_unbalanced
    formula: log(rgdpna/emp) ~ log(rnna/emp) + log(hc)
    estimator: ccemg
labels: {log(rgdpna/emp): Output per worker, log(rnna/emp): Capital per worker, log(hc): Human capital}
tables:
  main:   # results/tables/main.tex, .docx, .xlsx, .html and .md
    title: Output per worker and capital
    models: [growth_fe, growth, growth_unbalanced]
