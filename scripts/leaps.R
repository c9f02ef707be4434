# Every column's best subset of the others, by the R package leaps.
# Arguments: a file of raw doubles (column by column), the number of columns, and the size of the subsets.
# Prints the seconds, and then a line of members for each column, counted from 0.
arguments <- commandArgs(trailingOnly = TRUE)
d <- as.integer(arguments[2])
size <- as.integer(arguments[3])
x <- matrix(readBin(arguments[1], "double", file.size(arguments[1]) / 8), ncol = d)
best <- function(node) {
  fit <- leaps::regsubsets(x[, -node], x[, node], nvmax = size, really.big = TRUE)
  setdiff(seq_len(d), node)[summary(fit)$which[size, -1]] - 1
}
seconds <- system.time(sets <- parallel::mclapply(seq_len(d), best, mc.cores = 2))[["elapsed"]]
writeLines(c(seconds, sapply(sets, paste, collapse = " ")))
