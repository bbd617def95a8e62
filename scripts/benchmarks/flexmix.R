# Mixtures of 2 to 8 linear regressions with softmax gates, chosen by BIC.
# Usage: Rscript flexmix.R TRAIN.csv TEST.csv STARTS. Prints the seconds per start, the test
# log-likelihood per row and the number of components.
suppressMessages(library(flexmix))
arguments <- commandArgs(trailingOnly = TRUE)
train <- read.csv(arguments[1])
test <- read.csv(arguments[2])
starts <- as.integer(arguments[3])
inputs <- setdiff(names(train), "y")
sizes <- 2:8

set.seed(0)
seconds <- system.time(
  fits <- stepFlexmix(reformulate(inputs, "y"), data = train, k = sizes, nrep = starts,
                      concomitant = FLXPmultinom(reformulate(inputs)), verbose = FALSE)
)[["elapsed"]]
best <- getModel(fits, "BIC")

x <- cbind(1, as.matrix(test[inputs]))
odds <- exp(x %*% parameters(best, which = "concomitant"))
experts <- parameters(best)
means <- x %*% experts[seq_len(ncol(x)), ]
densities <- dnorm(test$y, means, rep(experts["sigma", ], each = nrow(x)))
cat(seconds / (starts * length(sizes)), mean(log(rowSums(odds * densities) / rowSums(odds))), best@k)
