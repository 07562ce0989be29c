# Rscript peers.R JOB FILE N T WIDTH: prints CPU seconds, then the slopes or the statistic.
# FILE holds WIDTH columns of doubles, each unit by unit: y, three regressors, then any factors.
arguments <- commandArgs(trailingOnly = TRUE)
n <- as.integer(arguments[3])
periods <- as.integer(arguments[4])
values <- matrix(readBin(arguments[2], "double", n * periods * as.integer(arguments[5])), n * periods)
unit <- rep(seq_len(n), each = periods)

if (arguments[1] == "ccemg") {
  suppressMessages(library(plm))
  frame <- data.frame(unit, time = seq_len(periods), values)
  panel <- pdata.frame(frame, index = c("unit", "time"))
  fit <- function() coef(pmg(X1 ~ X2 + X3 + X4, data = panel, model = "cmg"))[2:4]
} else if (arguments[1] == "cips") {
  suppressMessages(library(plm))
  panel <- pdata.frame(data.frame(unit, time = seq_len(periods), y = values[, 1]))
  fit <- function() suppressWarnings(cipstest(panel$y, lags = 2, type = "trend"))$statistic
} else {
  suppressMessages(library(quantreg))
  width <- ncol(values) - 4
  columns <- rbind(1, 2, 3, 3 + outer(seq_len(width), (unit - 1) * width, "+"))
  design <- new("matrix.csr",
    ra = as.vector(t(values[, -1])), ja = as.integer(columns),
    ia = as.integer(seq(1, by = 3 + width, length.out = n * periods + 1)),
    dimension = as.integer(c(n * periods, 3 + n * width))
  )
  fit <- function() rq.fit.sfn(design, values[, 1], tau = 0.5)$coefficients[1:3]
}

times <- c()
while (length(times) < 5 && sum(times) < 6) {
  times <- c(times, sum(system.time(slopes <- fit())[1:2]))
}
cat(sprintf("%.17g", c(min(times), slopes)), "\n")
