# For recovery.py. Each line of standard input is: table,family,most components,whether gated.
# Prints the number of components that has the best BIC, over ten starts of each.
suppressMessages(library(flexmix))
set.seed(0)
jobs <- read.csv(file("stdin"), header = FALSE, col.names = c("path", "family", "most", "gated"))
for (job in split(jobs, seq_len(nrow(jobs)))) {
  rows <- read.csv(job$path, header = FALSE)
  inputs <- names(rows)[-1]
  shares <- if (job$gated) FLXPmultinom(reformulate(inputs)) else FLXPconstant()
  fits <- initFlexmix(
    reformulate(inputs, "V1"),
    data = rows, model = FLXMRglm(family = job$family), concomitant = shares,
    k = seq_len(job$most), nrep = 10, verbose = FALSE
  )
  cat(getModel(fits, "BIC")@k, "\n")
}
