# The p-values of surveillance::farringtonFlexible for the last weeks of each row of a CSV file.
# The settings are those of Noufaily et al. (2013), as the package's examples give them, without the floor of 5 cases.
suppressMessages(library(surveillance))
arguments <- commandArgs(trailingOnly = TRUE)
counts <- as.matrix(read.csv(arguments[1], header = FALSE))
control <- list(
  range = ncol(counts) - (as.integer(arguments[3]) - 1):0, b = 5, w = 3, noPeriods = 10, pastWeeksNotIncluded = 26,
  reweight = TRUE, weightsThreshold = 2.58, trend = TRUE, pThresholdTrend = 1, thresholdMethod = "nbPlugin",
  limit54 = c(0, 4), glmWarnings = FALSE, alpha = 0.01
)
p_values <- t(apply(counts, 1, function(row) farringtonFlexible(sts(unname(row)), control)@control$pvalue))
write.table(p_values, arguments[2], sep = ",", row.names = FALSE, col.names = FALSE, na = "nan")
