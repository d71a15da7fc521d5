# An assessment for the `external` estimator, in base R: a Schaefer model of each species, with
# process error. It runs in a folder of its own, with the observations under data/.

read <- function(name) read.csv(file.path("data", paste0(name, ".csv")), encoding = "UTF-8")
years <- with(read("dataset"), first_year:last_year)
fleets <- read("fleets")
totals <- merge(read("totals"), fleets[c("fleet", "species", "kind")])
fitted <- if (is.null(totals$fitted)) TRUE else !(totals$fitted %in% c(FALSE, "false"))
landings <- totals[totals$kind == "fishery", ]
indices <- totals[totals$kind == "survey" & totals$value > 0 & fitted, ]
process_sd <- 0.1

# An extended Kalman filter of log biomass. `p` holds the logs of r, K and each survey's q.
filtered <- function(p, catch, index) {
  r <- exp(p[1])
  x <- p[2] + log(0.8)
  variance <- 0.3^2
  misfit <- 0
  biomass <- numeric(length(years))
  change <- function(x, t) max(1 + r * (1 - exp(x - p[2])) - catch[t] / exp(x), 0.1)
  for (t in seq_along(years)) {
    for (i in which(index$year == years[t])) {
      miss <- log(index$value[i]) - p[2 + index$survey[i]] - x
      miss <- miss - index$month[i] / 12 * log(change(x, t))
      total <- variance + index$log_sd[i]^2
      misfit <- misfit - dnorm(miss, 0, sqrt(total), log = TRUE)
      x <- x + miss * variance / total
      variance <- variance * (1 - variance / total)
    }
    biomass[t] <- exp(x)
    slope <- 1 + (catch[t] / exp(x) - r * exp(x - p[2])) / change(x, t)
    x <- x + log(change(x, t))
    variance <- slope^2 * variance + process_sd^2
  }
  list(misfit = misfit, biomass = biomass)
}

assess <- function(name) {
  landed <- landings[landings$species == name, ]
  catch <- vapply(years, function(year) sum(landed$value[landed$year == year]), 0)
  index <- as.list(indices[indices$species == name, ])
  index$survey <- as.integer(factor(index$fleet))
  prior <- log(c(0.4, 8 * max(catch)))
  objective <- function(p) {
    filtered(p, catch, index)$misfit - sum(dnorm(p[1:2], prior, c(0.5, 1), log = TRUE))
  }
  log_q <- tapply(log(index$value), index$survey, mean) - prior[2] + log(2)
  start <- c(prior + c(0, 1), unname(log_q) - 1) # a large stock, which can supply its catches
  fit <- nlminb(start, objective)
  r <- exp(fit$par[1])
  k <- exp(fit$par[2])
  b <- filtered(fit$par, catch, index)$biomass
  list(
    status = data.frame(species = name, converged = fit$convergence == 0),
    series = data.frame(species = name, year = years, biomass = b, F = catch / b),
    reference_points = data.frame(
      species = name, point = c("Fmsy", "Bmsy", "MSY", "B0"), value = c(r / 2, k / 2, r * k / 4, k)
    )
  )
}

fits <- lapply(unique(fleets$species), assess)
for (table in c("status", "series", "reference_points")) {
  rows <- do.call(rbind, lapply(fits, `[[`, table))
  write.csv(rows, paste0(table, ".csv"), row.names = FALSE, fileEncoding = "UTF-8")
}
