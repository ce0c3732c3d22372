# Single-stage REML of split plots over sites, for tests/season/test_treatments.py.
# treatments_plots.csv is simulated: tests.season.support.split_plots(sites=5, block_sd=0.6, seed=7).
# The figures are from lme4 1.1-31. In this folder: Rscript treatments.R
library(lme4)

plots <- read.csv("treatments_plots.csv", stringsAsFactors = TRUE)
plots$rep <- factor(plots$rep)
plots$cell <- factor(paste(plots$genotype, plots$treatment))
fit <- lmer(
  yield ~ 0 + cell +
    (1 | site) + (1 | site:treatment) + (1 | site:genotype) + (1 | site:genotype:treatment) +
    (1 | site:rep) + (1 | site:rep:treatment) + (1 | site:rep:genotype),
  plots,
  control = lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-9))
)

cells <- levels(plots$cell)
covariance <- as.matrix(vcov(fit))
response <- diag(nlevels(plots$genotype)) %x% t(c(-1, 1))
figures <- rbind(
  data.frame(quantity = "minus2ll", label = "REML", value = REMLcrit(fit)),
  data.frame(quantity = "estimate", label = cells, value = fixef(fit)),
  data.frame(quantity = "se", label = cells, value = sqrt(diag(covariance))),
  data.frame(
    quantity = "response_se",
    label = levels(plots$genotype),
    value = sqrt(diag(response %*% covariance %*% t(response)))
  )
)
write.csv(figures, "treatments_figures.csv", row.names = FALSE)
