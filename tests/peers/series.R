# Simulates an unbalanced series and fits it with lmerTest. Run in this folder: Rscript series.R
suppressMessages(library(lmerTest))
set.seed(7)
d <- expand.grid(genotype = sprintf("G%02d", 1:10), rep = 1:2, site = paste0("S", 1:4), year = 2020:2024)
number <- as.integer(d$genotype)
d$first <- 2020 + pmax(number - 3, 0) %/% 2
draw <- function(sd, ...) { f <- interaction(..., drop = TRUE); rnorm(nlevels(f), 0, sd)[f] }
d$yield <- round(with(d, 10 + 0.3 * (first - 2020) + 0.1 * (year - 2020) + draw(0.8, genotype) + draw(1, site) +
  draw(0.9, year) + draw(0.6, site, year) + draw(0.4, genotype, site) + draw(0.4, genotype, year) +
  draw(0.4, genotype, site, year) + draw(0.4, site, year, rep) + rnorm(nrow(d), 0, 0.4)), 3)
d <- d[d$year >= d$first & (number <= 2 | d$year <= d$first + 2) & (draw(1, d$genotype, d$site, d$year) < 1.2), ]
write.csv(d[c("site", "year", "rep", "genotype", "yield")], "series_plots.csv", row.names = FALSE, quote = FALSE)

m <- aggregate(yield ~ genotype + site + year, d, mean)
m$first <- ave(m$year, m$genotype, FUN = min)
tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
places <- "(1 | site) + (1 | year) + (1 | site:year) + (1 | genotype:site) + (1 | genotype:year)"
fit <- function(data, ...) lmer(as.formula(paste("yield ~", ..., "+", places)), data, control = tight)
figures <- NULL
keep <- function(case, model, name, contrast) {
  test <- contest1D(model, contrast)
  figures <<- rbind(figures, data.frame(
    case, peer = paste("lmerTest", packageVersion("lmerTest")), name,
    estimate = signif(test$Estimate, 8), se = signif(test$`Std. Error`, 8), df = signif(test$df, 6)
  ))
}
models <- list(
  unweighted = fit(m, "0 + genotype"),
  single = fit(d, "0 + genotype + (1 | genotype:site:year) + (1 | site:year:rep)")
)
unit <- diag(10)
for (case in names(models)) {
  for (i in 1:9) for (j in (i + 1):10) keep(case, models[[case]], sprintf("G%02d-G%02d", i, j), unit[i, ] - unit[j, ])
  for (i in 3:10) keep(case, models[[case]], sprintf("G%02d-controls", i), unit[i, ] - colMeans(unit[1:2, ]))
}
m$first <- m$first - 2020
m$calendar <- m$year - 2020
trend <- fit(m, "first + calendar + (1 | genotype)")
keep("trend", trend, "genetic", c(0, 1, 0))
keep("trend", trend, "non-genetic", c(0, 0, 1))
keep("trend", trend, "total", c(0, 1, 1))
write.csv(figures, "series_figures.csv", row.names = FALSE, quote = FALSE)
