# EpiEstim on each row of a CSV file, with weekly windows. Writes the median and 95% limits at each window's middle day.
arguments <- commandArgs(trailingOnly = TRUE)
counts <- as.matrix(read.csv(arguments[1], header = FALSE))
weights <- c(0, scan(arguments[2], quiet = TRUE))
starts <- 2:(ncol(counts) - 6)
config <- EpiEstim::make_config(list(si_distr = weights / sum(weights), t_start = starts, t_end = starts + 6))
rows <- list()
took <- system.time(for (i in seq_len(nrow(counts))) {
  found <- suppressWarnings(EpiEstim::estimate_R(as.numeric(counts[i, ]), "non_parametric_si", config = config))$R
  limits <- matrix(NA, 3, ncol(counts))
  limits[, starts + 3] <- t(found[, c("Median(R)", "Quantile.0.025(R)", "Quantile.0.975(R)")])
  rows[[i]] <- limits
})
write.table(do.call(rbind, rows), arguments[3], row.names = FALSE, col.names = FALSE, na = "nan")
cat(took[["user.self"]] + took[["sys.self"]])
