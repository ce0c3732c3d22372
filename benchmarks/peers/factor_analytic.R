# FA(2) over sites by glmmTMB, on stage-1 means with known variances.
# usage: Rscript factor_analytic.R MEANS.csv. Prints the CPU seconds of the fit alone, and -2LL.
suppressMessages(library(glmmTMB))
means <- read.csv(commandArgs(trailingOnly = TRUE)[1], stringsAsFactors = TRUE)
means$known <- log(means$variance) / ifelse(packageVersion("glmmTMB") < "1.1.10", 1, 2)
model <- estimate ~ 0 + trial + rr(0 + site | genotype, d = 2) + diag(0 + site | genotype) +
  diag(0 + site | genotype:trial)
time <- system.time(
  fit <- glmmTMB(model, means, dispformula = ~ 0 + offset(known), REML = TRUE, se = FALSE,
                 control = glmmTMBControl(rank_check = "skip"))
)
cat(sprintf("%.3f %.4f\n", time[[1]] + time[[2]], 2 * fit$fit$objective))
