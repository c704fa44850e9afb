"""An epidemic with a tipping point: which inputs matter, and the cheapest way to contain it."""

import numpy as np

import simaccessor


def outbreak(
    rng: np.random.Generator, vaccinated: float, distancing: float, seeds: int
) -> dict[str, float]:
    """A Reed-Frost epidemic in a town of 2,000, and its cost per head with that of the measures."""
    size, contacts = 2000, 3 * (1 - distancing)
    susceptible = rng.binomial(size, 1 - vaccinated)
    infectious, cases = seeds, 0
    while infectious:
        infectious = rng.binomial(susceptible, -np.expm1(-contacts * infectious / size))
        susceptible, cases = susceptible - infectious, cases + infectious
    return {"cost": 100 * cases / size + 40 * vaccinated**2 + 90 * distancing**2}


ranges = {"vaccinated": (0.0, 0.9), "distancing": (0.0, 0.7), "seeds": (5, 15)}
design = simaccessor.design.latin_hypercube(ranges, 40, seed=1)
log = simaccessor.run(outbreak, design, replications=8, crn=False, seed=1)

formula = "cost ~ vaccinated + distancing + seeds"
model = log.sim.kriging(formula)
print(model, model.sensitivity()[["factor", "order", "estimate", "lower", "upper"]], sep="\n\n")

log = simaccessor.run(outbreak, model.suggest(15), replications=8, extend=log)
print(log.sim.kriging(formula).optimum(minimize=True, at={"seeds": 10}))
