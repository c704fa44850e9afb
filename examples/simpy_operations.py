"""An operations study: a walk-in centre with a rush hour, a quiet weekend and a roster.

Time is in hours from Monday midnight. The question is whether nine in ten are seen within a
quarter of an hour, and when the nurses are busiest.
"""

import numpy as np
import pandas as pd
import simpy

import simaccessor

WEEK, WEEKS = 168, 4
BY_DAY = [1.2, 1.05, 1, 1, 1.05, 0.85, 0.85]
ROSTERS = {"flat": (4, 4, 4), "peaked": (2, 5, 5)}
"""Nurses in the shifts that start at 0, 8 and 16 o'clock."""


def arrival_rate(now):
    return 6 * BY_DAY[int(now // 24 % 7)] * (1 - 0.6 * np.cos((now - 4) * np.pi / 12))


def centre(rng, roster):
    arrivals, needs = rng.spawn(2)
    env, rows = simpy.Environment(), []
    waiting = simpy.PriorityStore(env)
    staff = {"busy": 0, "present": 0}

    def change(**steps):
        for name, step in steps.items():
            staff[name] += step
        rows.append({"time": env.now, **staff})

    def arrive():
        while True:
            yield env.timeout(arrivals.exponential(1 / 12))
            if arrivals.uniform(0, 12) < arrival_rate(env.now):
                waiting.put((1 if needs.random() < 0.2 else 2, env.now, needs.gamma(4, 0.09)))

    def nurse():
        shift_over = env.timeout(8)
        change(present=1)
        while not shift_over.processed:
            with waiting.get() as call:
                yield call | shift_over
            if call.triggered:
                priority, since, need = call.value
                rows.append({"time": env.now, "priority": priority, "wait": env.now - since})
                change(busy=1)
                yield env.timeout(need)
                change(busy=-1)
        change(present=-1)

    def shifts():
        while True:
            for _ in range(ROSTERS[roster][int(env.now // 8 % 3)]):
                env.process(nurse())
            yield env.timeout(8)

    env.process(arrive())
    env.process(shifts())
    env.run(WEEKS * WEEK)
    return pd.DataFrame(rows)


log = simaccessor.run(centre, {"roster": list(ROSTERS)}, replications=8, seed=1)
log = log.sim.layout(
    responses=["wait", "busy", "present"], states=["busy", "present"], end=WEEKS * WEEK, period=WEEK
)
steady = log.sim.warmup()

print("Seen within a quarter of an hour, by priority:")
print(steady.sim.probability_ci("wait <= 0.25", by="priority").sim.format(), end="\n\n")
print("Utilisation of the nurses present:")
print(steady.sim.ratio_ci("busy", "present").sim.format(), end="\n\n")
print("The mean wait in each shift:")
print(steady.sim.profile("wait", every=8, period=24).sim.format())
