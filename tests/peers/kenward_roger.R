# Fits the unbalanced split plot of split_plot.R with pbkrtest. Run in this folder: Rscript kenward_roger.R
suppressMessages(library(pbkrtest))
d <- read.csv("split_plot_plots.csv")
tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
fit <- lmer(yield ~ gen + spray + stand + (1 | block) + (1 | block:spray), d, control = tight)

adjusted <- vcovAdj(fit)
unit <- diag(length(fixef(fit)))
df <- apply(unit, 1, function(row) Lb_ddf(row, vcov(fit), adjusted))
figures <- data.frame(what = "coefficient", name = names(fixef(fit)), value = sqrt(diag(adjusted)), df = df)
for (term in c("gen", "spray")) {
  test <- KRmodcomp(fit, unit[startsWith(names(fixef(fit)), term), ])$stats
  figures <- rbind(figures, data.frame(what = "test", name = term, value = test$Fstat, df = test$ddf))
}
figures$peer <- paste("pbkrtest", packageVersion("pbkrtest"))
write.csv(figures, "kenward_roger_figures.csv", row.names = FALSE, quote = FALSE)
