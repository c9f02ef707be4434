# Serves the R packages huge and BDgraph to r_peers.py. Each line of stdin is a request; each gets one line.
# Matrices travel as raw doubles, column by column, in the file that the request names.
suppressMessages({
  library(huge)
  library(BDgraph)
})

fits <- list(
  huge_ric = function(x, penalty) huge.select(huge(x, method = "mb", verbose = FALSE), "ric", verbose = FALSE)$refit,
  huge_ebic = function(x, penalty) {
    huge.select(huge(x, method = "glasso", verbose = FALSE), "ebic", verbose = FALSE)$refit
  },
  huge_at = function(x, penalty) huge(x, lambda = penalty, method = "mb", verbose = FALSE)$path[[1]],
  bdgraph_mpl = function(x, penalty) BDgraph::select(bdgraph.mpl(x, cores = 2, verbose = FALSE))
)

generators <- list(
  huge = function(n, d, graph) with(huge.generator(n, d, graph, verbose = FALSE), list(data, theta)),
  bdgraph = function(n, d, graph) with(unclass(bdgraph.sim(d, graph, n)), list(data, G))
)

numbers <- function(x) as.double(unclass(as.matrix(x)))

requests <- file("stdin", "r")
while (length(line <- readLines(requests, 1))) {
  # task, rows, columns, seed, penalty or graph, file
  words <- strsplit(line, "\t")[[1]]
  n <- as.integer(words[2])
  d <- as.integer(words[3])
  set.seed(as.integer(words[4]))
  capture.output(
    answer <- if (words[1] %in% names(fits)) {
      numbers(fits[[words[1]]](matrix(readBin(words[6], "double", n * d), n), as.double(words[5])))
    } else {
      unlist(lapply(generators[[words[1]]](n, d, words[5]), numbers))
    }
  )
  writeBin(answer, words[6])
  cat("done\n")
}
