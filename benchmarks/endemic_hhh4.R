# Fits each row of a CSV file with surveillance::hhh4 and its standard errors. Prints seconds a fit, and the share that converged.
suppressMessages(library(surveillance))
arguments <- commandArgs(trailingOnly = TRUE)
counts <- as.matrix(read.csv(arguments[1], header = FALSE))
terms <- if (arguments[2] == "seasonal") addSeason2formula(~1, period = 52) else ~1
control <- list(ar = list(f = terms), end = list(f = terms), family = "NegBin1")
series <- lapply(seq_len(nrow(counts)), function(row) sts(unname(counts[row, ])))

for (warm in series[1:5]) hhh4(warm, control)
seconds <- system.time(converged <- vapply(series, function(one) hhh4(one, control)$convergence, TRUE))
cat((seconds[["user.self"]] + seconds[["sys.self"]]) / length(series), mean(converged), "\n")
