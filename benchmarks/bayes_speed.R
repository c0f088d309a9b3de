# The JAGS side of bayes_speed.py: Rscript bayes_speed.R CASE DATA.csv DRAWS.csv SEED
#
# It prints the CPU seconds from compiling the model to the last draw. The draws are written chain
# after chain, as diaglcm's parameters. Disease status is summed out, which mixes best. No model has
# diaglcm's cut to one labelling of the classes; the priors or the starts keep the chains in it.

suppressMessages(library(rjags))

N_CHAINS <- 4
N_ADAPTING <- 500
N_BURN_IN <- 500

# The cells of two tests are in the order ++, +-, -+, --.
counts_of <- function(table) table$count[order(-table[[1]], -table[[2]])]

rates_of <- function(draws, tests) {
  k <- seq_along(tests)
  rates <- draws[, c(sprintf("se[%d]", k), sprintf("sp[%d]", k))]
  colnames(rates) <- c(sprintf("sensitivity[%s]", tests), sprintf("specificity[%s]", tests))
  rates
}

STRONGYLOIDES_PRIORS <- "
  p ~ dbeta(1, 1)
  se[1] ~ dbeta(4.44, 13.31)
  se[2] ~ dbeta(21.96, 5.49)
  sp[1] ~ dbeta(71.25, 3.75)
  sp[2] ~ dbeta(4.1, 1.76)"

strongyloides <- function(table) list(
  model = paste(STRONGYLOIDES_PRIORS, "
    q[1] <- p * se[1] * se[2] + (1 - p) * (1 - sp[1]) * (1 - sp[2])
    q[2] <- p * se[1] * (1 - se[2]) + (1 - p) * (1 - sp[1]) * sp[2]
    q[3] <- p * (1 - se[1]) * se[2] + (1 - p) * sp[1] * (1 - sp[2])
    q[4] <- p * (1 - se[1]) * (1 - se[2]) + (1 - p) * sp[1] * sp[2]
    y ~ dmulti(q, n)"),
  data = list(y = counts_of(table), n = sum(table$count)),
  monitored = c("p", "se", "sp"),
  length = 25000,
  params = function(draws) {
    cbind(prevalence = draws[, "p"], rates_of(draws, c("stool", "serology")))
  }
)

covariances <- function(table) list(
  model = paste(STRONGYLOIDES_PRIORS, "
    fraction_d ~ dunif(0, 1)
    fraction_h ~ dunif(0, 1)
    cd <- fraction_d * (min(se[1], se[2]) - se[1] * se[2])
    ch <- fraction_h * (min(sp[1], sp[2]) - sp[1] * sp[2])
    q[1] <- p * (se[1] * se[2] + cd) + (1 - p) * ((1 - sp[1]) * (1 - sp[2]) + ch)
    q[2] <- p * (se[1] * (1 - se[2]) - cd) + (1 - p) * ((1 - sp[1]) * sp[2] - ch)
    q[3] <- p * ((1 - se[1]) * se[2] - cd) + (1 - p) * (sp[1] * (1 - sp[2]) - ch)
    q[4] <- p * ((1 - se[1]) * (1 - se[2]) + cd) + (1 - p) * (sp[1] * sp[2] + ch)
    y ~ dmulti(q, n)"),
  data = list(y = counts_of(table), n = sum(table$count)),
  monitored = c("p", "se", "sp", "cd", "ch"),
  length = 25000,
  params = function(draws) cbind(
    prevalence = draws[, "p"],
    rates_of(draws, c("stool", "serology")),
    "covariance_diseased[stool,serology]" = draws[, "cd"],
    "covariance_healthy[stool,serology]" = draws[, "ch"]
  )
)

hui_walter <- function(table) {
  y <- t(sapply(split(table, table$population), counts_of))
  list(
    model = "
      for (k in 1:2) {
        se[k] ~ dbeta(1, 1)
        sp[k] ~ dbeta(1, 1)
      }
      for (g in 1:2) {
        p[g] ~ dbeta(1, 1)
        q[g, 1] <- p[g] * se[1] * se[2] + (1 - p[g]) * (1 - sp[1]) * (1 - sp[2])
        q[g, 2] <- p[g] * se[1] * (1 - se[2]) + (1 - p[g]) * (1 - sp[1]) * sp[2]
        q[g, 3] <- p[g] * (1 - se[1]) * se[2] + (1 - p[g]) * sp[1] * (1 - sp[2])
        q[g, 4] <- p[g] * (1 - se[1]) * (1 - se[2]) + (1 - p[g]) * sp[1] * sp[2]
        y[g, ] ~ dmulti(q[g, ], n[g])
      }",
    data = list(y = y, n = rowSums(y)),
    starts = list(se = rep(0.9, 2), sp = rep(0.9, 2)),
    monitored = c("p", "se", "sp"),
    length = 25000,
    params = function(draws) cbind(
      Intercept = qlogis(draws[, "p[1]"]),
      "C(population)[T.2]" = qlogis(draws[, "p[2]"]) - qlogis(draws[, "p[1]"]),
      rates_of(draws, c("mantoux", "tine"))
    )
  )
}

# The design is centred and whitened, Z = (X - mean) W, so the raw slopes are W b.
age <- function(table) {
  n <- nrow(table)
  X <- cbind(table$age, table$age^2)
  centred <- scale(X, scale = FALSE)
  W <- solve(chol(crossprod(centred) / n))
  list(
    model = "
      b0 ~ dlogis(0, 1)
      for (k in 1:2) {
        b[k] ~ dnorm(0, 1 / 1.5^2)
      }
      for (k in 1:3) {
        se[k] ~ dbeta(1, 1)
        sp[k] ~ dbeta(1, 1)
      }
      for (j in 1:8) {
        for (k in 1:3) {
          d[j, k] <- ifelse(results[j, k] == 1, se[k], 1 - se[k])
          h[j, k] <- ifelse(results[j, k] == 1, 1 - sp[k], sp[k])
        }
        diseased[j] <- prod(d[j, ])
        healthy[j] <- prod(h[j, ])
      }
      for (i in 1:n) {
        p[i] <- ilogit(b0 + b[1] * Z[i, 1] + b[2] * Z[i, 2])
        one[i] ~ dbern(p[i] * diseased[pattern[i]] + (1 - p[i]) * healthy[pattern[i]])
      }",
    data = list(
      n = n,
      Z = centred %*% W,
      results = as.matrix(expand.grid(0:1, 0:1, 0:1)),
      pattern = 1 + table$histology + 2 * table$caix + 4 * table$hpv,
      one = rep(1, n)
    ),
    starts = list(se = rep(0.9, 3), sp = rep(0.9, 3)),
    monitored = c("b0", "b", "se", "sp"),
    length = 5000,
    params = function(draws) {
      slopes <- draws[, c("b[1]", "b[2]")] %*% t(W)
      cbind(
        Intercept = draws[, "b0"] - drop(slopes %*% colMeans(X)),
        age = slopes[, 1],
        "I(age ** 2)" = slopes[, 2],
        rates_of(draws, c("histology", "caix", "hpv"))
      )
    }
  )
}

# Each herd is one multinomial count of the eight patterns. Its effect is centred: its own logit.
herds <- function(table) {
  pattern <- factor(1 + table$a + 2 * table$b + 4 * table$c, levels = 1:8)
  y <- unclass(base::table(table$herd, pattern))
  list(
    model = "
      b0 ~ dlogis(0, 1)
      sigma ~ dnorm(0, 1 / 1.5^2) T(0, )
      for (k in 1:3) {
        se[k] ~ dbeta(1, 1)
        sp[k] ~ dbeta(1, 1)
      }
      for (j in 1:8) {
        for (k in 1:3) {
          d[j, k] <- ifelse(results[j, k] == 1, se[k], 1 - se[k])
          h[j, k] <- ifelse(results[j, k] == 1, 1 - sp[k], sp[k])
        }
        diseased[j] <- prod(d[j, ])
        healthy[j] <- prod(h[j, ])
      }
      for (g in 1:length(n)) {
        effect[g] ~ dnorm(b0, 1 / sigma^2)
        p[g] <- ilogit(effect[g])
        y[g, ] ~ dmulti(p[g] * diseased + (1 - p[g]) * healthy, n[g])
      }",
    data = list(y = y, n = rowSums(y), results = as.matrix(expand.grid(0:1, 0:1, 0:1))),
    starts = list(se = rep(0.9, 3), sp = rep(0.9, 3), sigma = 1),
    monitored = c("b0", "sigma", "se", "sp"),
    length = 5000,
    params = function(draws) cbind(
      Intercept = draws[, "b0"],
      rates_of(draws, c("a", "b", "c")),
      "sd[herd]" = draws[, "sigma"]
    )
  )
}

arguments <- commandArgs(trailingOnly = TRUE)
case <- match.fun(arguments[1])(read.csv(arguments[2]))
seeds <- N_CHAINS * as.integer(arguments[4]) + seq_len(N_CHAINS)
starts <- lapply(seeds, function(seed) {
  c(case$starts, list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = seed))
})
text <- textConnection(paste("model {", case$model, "}"))
seconds <- system.time({
  model <- jags.model(text, case$data, starts, N_CHAINS, n.adapt = N_ADAPTING, quiet = TRUE)
  update(model, N_BURN_IN, progress.bar = "none")
  chains <- coda.samples(model, case$monitored, case$length, progress.bar = "none")
})
write.csv(case$params(do.call(rbind, chains)), arguments[3], row.names = FALSE)
cat(seconds[["user.self"]] + seconds[["sys.self"]])
