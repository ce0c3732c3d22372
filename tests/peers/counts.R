# Simulates counts and fits them with MASS and lme4. Run in this folder: Rscript counts.R
suppressMessages({library(MASS); library(lme4)})
set.seed(3)
draw <- function(sd, ...) { f <- interaction(..., drop = TRUE); rnorm(nlevels(f), 0, sd)[f] }

trial <- expand.grid(gen = sprintf("G%02d", 1:12), rep = 1:8)
trial$stand <- round(runif(nrow(trial), -1, 1), 2)
trial$aphids <- with(trial, rnbinom(nrow(trial), size = 3, mu = exp(2 + draw(0.7, gen) + 0.4 * stand)))
write.csv(trial, "aphid_plots.csv", row.names = FALSE, quote = FALSE)
trial$stand <- trial$stand - mean(trial$stand)
# θ is where Pearson's χ² equals its degrees of freedom.
at <- function(theta) glm(aphids ~ 0 + gen + stand, negative.binomial(theta), trial, epsilon = 1e-12)
theta <- uniroot(function(theta) { m <- at(theta); sum(resid(m, "pearson")^2) - m$df.residual }, c(0.5, 50), tol = 1e-9)$root
b <- coef(summary(at(theta), dispersion = 1))[1:12, ]
figures <- rbind(
  data.frame(what = "aphids", name = levels(trial$gen), value = b[, 1], se = b[, 2]),
  data.frame(what = "phi", name = "phi", value = 1 / theta, se = NA)
)

series <- expand.grid(gen = sprintf("G%02d", 1:10), rep = 1:3, site = sprintf("S%02d", 1:10))
series$plants <- 30
logit <- with(series, -3.4 + seq(-1, 1, length = 10)[gen] + draw(0.4, site) + draw(0.2, site, gen))
series$cases <- rbinom(nrow(series), 30, plogis(logit))
write.csv(series, "disease_plots.csv", row.names = FALSE, quote = FALSE)
fit <- suppressMessages(glmer(cbind(cases, plants - cases) ~ 0 + gen + (1 | site) + (1 | site:rep) + (1 | site:gen), series, binomial))
figures <- rbind(figures, data.frame(what = "cases", name = levels(series$gen), value = fixef(fit), se = sqrt(diag(vcov(fit)))))
figures$peer <- paste("MASS", packageVersion("MASS"), "and lme4", packageVersion("lme4"))
write.csv(figures, "counts_figures.csv", row.names = FALSE, quote = FALSE)
