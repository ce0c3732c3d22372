# Simulates one trial and fits it with nlme, MASS, lme4 and glmmTMB. Run in this folder: Rscript trial.R
suppressMessages({library(nlme); library(MASS); library(lme4)})
set.seed(4)
d <- expand.grid(column = 1:10, row = 1:12)
d$rep <- (d$row - 1) %/% 3 + 1
d$block <- (d$row - 1) %% 3 + 1
d$genotype <- sprintf("G%02d", unlist(lapply(1:4, function(r) sample(30))))
g <- rnorm(30)[factor(d$genotype)]
b <- rnorm(12)[d$row]
field <- drop(t(chol(exp(-as.matrix(dist(d[c("row", "column")])) / 2.5))) %*% rnorm(120))
d$trend <- round(10 + g + field + 0.5 * rnorm(120), 3)
mean <- 10 * exp(0.35 * g)
d$spread <- round(mean + 0.07 * mean * rnorm(120), 3)
d$both <- round(mean + 0.07 * mean * field, 3)
d$skewed <- round((3 + 0.5 * g + 0.2 * b + 0.25 * rnorm(120))^2, 3)
d$count <- rpois(120, exp(3.5 + 0.4 * g + 0.3 * b + 0.2 * rnorm(120)))
d$plants <- sample(80:120, 120, TRUE)
d$sick <- rbinom(120, d$plants, plogis(-0.5 + 0.6 * g + 0.4 * b + 0.3 * rnorm(120)))
d <- d[-c(7, 33, 34, 90), ]
write.csv(d, "trial_plots.csv", row.names = FALSE, quote = FALSE)

figures <- list()
keep <- function(case, peer, values) {
  version <- paste(peer, packageVersion(peer))
  figures[[case]] <<- data.frame(case, peer = version, name = names(values), value = signif(unname(values), 9))
}
means <- function(beta, covariance) c(
  setNames(beta, sprintf("mean%02d", 1:30)), setNames(sqrt(diag(covariance)), sprintf("se%02d", 1:30))
)
tight <- glsControl(tolerance = 1e-9, msTol = 1e-10, maxIter = 500, msMaxIter = 500)
from_gls <- function(fit) c(
  minus2ll = -2 * as.numeric(logLik(fit)), variance = fit$sigma^2,
  unlist(lapply(unname(fit$modelStruct), coef, unconstrained = FALSE)), means(coef(fit), vcov(fit))
)
shapes <- list(exp = corExp, gau = corGaus, sph = corSpher)
for (shape in names(shapes)) {
  plane <- shapes[[shape]](c(4, 0.2), form = ~ row + column, nugget = TRUE)
  keep(paste0(shape, "_field"), "nlme", from_gls(gls(trend ~ 0 + genotype, d, plane, control = tight)))
  line <- shapes[[shape]](2, form = ~ column | row)
  keep(paste0(shape, "_rows"), "nlme", from_gls(gls(trend ~ 0 + genotype, d, line, control = tight)))
}
keep("arma", "nlme", from_gls(gls(trend ~ 0 + genotype, d, corARMA(form = ~ column | row, p = 1, q = 1))))
keep("power", "nlme", from_gls(gls(spread ~ 0 + genotype, d, weights = varPower(), control = tight)))
keep("exponential", "nlme", from_gls(gls(spread ~ 0 + genotype, d, weights = varExp(), control = tight)))
keep("power_exp", "nlme", from_gls(gls(both ~ 0 + genotype, d, corExp(2, form = ~ row + column), varPower())))

powers <- seq(-1, 2, 0.001)
curve <- boxcox(skewed ~ genotype + factor(rep), data = d, lambda = powers, plotit = FALSE)
ratio <- 2 * (max(curve$y) - curve$y[which.min(abs(powers - 1))])
keep("box_cox", "MASS", c(lambda = powers[which.max(curve$y)], likelihood_ratio = ratio))

d$units <- seq_len(nrow(d))
from_glmer <- function(formula, family) {
  fit <- glmer(formula, d, family, control = glmerControl("bobyqa", optCtrl = list(maxfun = 1e6)))
  c(unlist(lapply(VarCorr(fit), c)), means(fixef(fit), as.matrix(vcov(fit))))
}
keep("poisson", "lme4", from_glmer(count ~ 0 + genotype + (1 | row) + (1 | units), poisson))
keep("binomial", "lme4", from_glmer(cbind(sick, plants - sick) ~ 0 + genotype + (1 | row) + (1 | units), binomial))
# lme4 has only ML for these, whose variances are low beside 30 fixed effects. glmmTMB has REML.
from_tmb <- function(formula, family) {
  fit <- glmmTMB::glmmTMB(formula, d, family, REML = TRUE)
  c(unlist(lapply(VarCorr(fit)$cond, c)), means(fixef(fit)$cond, vcov(fit)$cond))
}
keep("poisson_reml", "glmmTMB", from_tmb(count ~ 0 + genotype + (1 | row) + (1 | units), poisson))
keep("binomial_reml", "glmmTMB", from_tmb(cbind(sick, plants - sick) ~ 0 + genotype + (1 | row) + (1 | units), binomial))

random <- lmer(trend ~ (1 | genotype) + (1 | rep) + (1 | rep:block), d)
keep("random_genotypes", "lme4", c(unlist(lapply(VarCorr(random), c)), residual = sigma(random)^2))
fixed <- lmerTest::lmer(trend ~ genotype + (1 | rep) + (1 | rep:block), d)
keep("f_test", "lmerTest", unlist(anova(fixed)[1, c("F value", "DenDF", "Pr(>F)")]))
write.csv(do.call(rbind, figures), "trial_figures.csv", row.names = FALSE, quote = FALSE)
