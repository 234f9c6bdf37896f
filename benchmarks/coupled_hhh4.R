# surveillance::hhh4 with a power law and random intercepts. Usage: Rscript coupled_hhh4.R COUNTS BORDERS OUTPUT
suppressMessages(library(surveillance))
paths <- commandArgs(trailingOnly = TRUE)
counts <- as.matrix(read.csv(paths[1], check.names = FALSE)[, -(1:2)])
borders <- as.matrix(read.csv(paths[2], colClasses = "character"))
touching <- matrix(0, ncol(counts), ncol(counts), dimnames = list(colnames(counts), colnames(counts)))
touching[rbind(borders, borders[, 2:1])] <- 1
crossed <- nbOrder(touching, maxlag = Inf)
data <- sts(counts, frequency = 52, neighbourhood = crossed)

seasonal <- addSeason2formula(~ -1 + ri(type = "iid"), period = 52)
weights <- W_powerlaw(maxlag = max(crossed), normalize = TRUE, log = TRUE, from0 = TRUE)
control <- list(end = list(f = seasonal), ne = list(f = seasonal, weights = weights), family = "NegBin1")
set.seed(1)
time <- system.time(fit <- hhh4(data, control))

results <- c(
  cpu_seconds = time[["user.self"]] + time[["sys.self"]], converged = fit$convergence,
  fixef(fit), sd = sqrt(diag(fit$Sigma)), ranef(fit)
)
write.csv(data.frame(name = names(results), value = results), paths[3], row.names = FALSE)
