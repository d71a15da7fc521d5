# An assessment for the `external` estimator, in base R: a Schaefer model of each species, fitted
# to its catches and surveys. It runs in a folder of its own, with the observations under data/.

read <- function(name) read.csv(file.path("data", paste0(name, ".csv")), encoding = "UTF-8")
years <- with(read("dataset"), first_year:last_year)
fleets <- read("fleets")
totals <- merge(read("totals"), fleets[c("fleet", "species", "kind")])
if (!is.null(totals$fitted)) totals <- totals[totals$kind == "fishery" | totals$fitted != "false", ]

# Biomass at the start of each year, and of the year after. It never quite reaches 0.
biomass <- function(r, k, start, catch) {
  b <- start * k
  for (t in seq_along(catch)) {
    grown <- b[t] + r * b[t] * max(1 - b[t] / k, -0.5 / r)
    b[t + 1] <- grown * max(1 - catch[t] / grown, 0.05 * exp(-catch[t] / grown))
  }
  b
}

assess <- function(name) {
  own <- totals[totals$species == name, ]
  landed <- own[own$kind == "fishery", ]
  catch <- vapply(years, function(year) sum(landed$value[landed$year == year]), 0)
  index <- own[own$kind == "survey" & own$value > 0, ]
  t <- index$year - years[1] + 1

  objective <- function(p) {
    b <- biomass(exp(p[1]), exp(p[2]), exp(p[3]), catch)
    seen <- b[t] + (b[t + 1] - b[t]) * index$month / 12
    miss <- log(index$value / seen)
    miss <- miss - ave(miss, index$fleet) # each survey has its own catchability
    priors <- dnorm(p, c(log(0.4), log(10 * max(catch)), log(0.9)), c(0.5, 1.5, 0.25), log = TRUE)
    sum((miss / index$log_sd)^2) / 2 - sum(priors)
  }
  fit <- optim(log(c(0.4, 20 * max(catch), 0.9)), objective, control = list(maxit = 2000))
  r <- exp(fit$par[1])
  k <- exp(fit$par[2])
  b <- head(biomass(r, k, exp(fit$par[3]), catch), -1)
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
