"""From a SimPy model to the cheapest roster that sees nine in ten patients within 30 minutes.

The model is written as many are: it takes a seed, and draws from Python's global generator.
"""

import random

import pandas as pd
import simpy

import simaccessor

NURSE, DOCTOR = 300, 700


def clinic(seed, nurses, doctors, cost):
    env, waits = simpy.Environment(), []
    triage, consultation = simpy.Resource(env, nurses), simpy.Resource(env, doctors)

    def patient(needs):
        wait = 0
        for staff, minutes in zip((triage, consultation), needs, strict=True):
            with staff.request() as turn:
                since = env.now
                yield turn
                wait += env.now - since
                yield env.timeout(minutes)
        waits.append(wait)

    def doors():
        while env.now < 600:
            yield env.timeout(random.expovariate(1 / 5))
            env.process(patient([random.expovariate(1 / 8), random.gammavariate(3, 5)]))

    env.process(doors())
    env.run()
    return pd.DataFrame({"wait": waits}).sim.layout(terminating=True)


rosters = simaccessor.design.factorial({"nurses": [2, 3, 4], "doctors": [3, 4, 5]})
rosters["cost"] = NURSE * rosters["nurses"] + DOCTOR * rosters["doctors"]

choice = simaccessor.select(
    clinic,
    rosters,
    "cost",
    minimize=True,
    subject_to="P(wait <= 30) >= 0.9",
    tolerance=0.02,
    seeding="global",
    seed=1,
)
print(choice)
