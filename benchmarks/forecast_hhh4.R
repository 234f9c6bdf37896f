# Fits seasonal hhh4 to each row of a CSV file at each origin (periods known). Writes its coefficients, a row a fit.
suppressMessages(library(surveillance))
arguments <- commandArgs(trailingOnly = TRUE)
counts <- as.matrix(read.csv(arguments[1], header = FALSE))
origins <- as.integer(arguments[-(1:2)])
terms <- addSeason2formula(~1, period = 52)
control <- list(ar = list(f = terms), end = list(f = terms), family = "NegBin1")

fits <- lapply(seq_len(nrow(counts)), function(row) {
  series <- sts(unname(counts[row, ]))
  start <- NULL
  t(vapply(origins, function(origin) {
    fit <- suppressWarnings(hhh4(series, c(control, list(subset = 2:origin, start = list(fixed = start)))))
    start <<- if (fit$convergence) fixef(fit, reparamPsi = FALSE)
    c(row, origin, fit$convergence, coef(fit))
  }, numeric(10)))
})
write.table(do.call(rbind, fits), arguments[2], sep = ",", row.names = FALSE, col.names = FALSE)
