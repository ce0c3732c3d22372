# Prints the genotypes' logits in each file of binomial counts, a line for each file.
suppressMessages(library(lme4))

for (file in commandArgs(trailingOnly = TRUE)) {
  plots <- read.csv(file)
  fit <- suppressWarnings(suppressMessages(glmer(
    cbind(cases, plants - cases) ~ 0 + genotype + (1 | site) + (1 | site:rep) + (1 | site:genotype),
    plots,
    family = binomial,
    control = glmerControl(optimizer = "nloptwrap", calc.derivs = FALSE)
  )))
  cat(fixef(fit), "\n")
}
