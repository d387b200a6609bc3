"""The quarry under the reserve rules of Toubeau et al. (2020), eq. 13 and 16-24.

This dynamic programme over whole blocks shares only the plant's physics with the product.
"""

import numpy as np
from numba import njit


def profit(plant, price, called, capacity_price, activation_price):
    """The most EUR over hourly series, half full at both ends."""
    speed_of_one = plant.depth / 3600 / plant.machines
    up, down = (int(top / speed_of_one) for top in plant.top_speeds())
    moves = np.arange(-down, up + 1)
    steps = [
        plant.step({"level": 0}, "lift" if move > 0 else "lower", abs(move) * speed_of_one, 1)
        for move in moves
    ]
    power, cost = np.array([(step.power, step.cost) for step in steps], float).T
    bonus = capacity_price + called * (activation_price - price)
    return _best(plant.blocks, moves, power, cost, price, np.clip(called, 1e-9, 1 - 1e-9), bonus)


@njit
def _best(blocks, moves, power, cost, price, called, bonus):
    """`power` is that after activation, and `bonus` what a MW of reserve adds to the profit."""
    most_fed, most_drawn = power.max(), -power.min()
    value = np.where(np.arange(blocks + 1) >= blocks // 2, 0.0, -np.inf)
    for t in range(len(price) - 1, -1, -1):
        earlier = np.full(blocks + 1, -np.inf)
        for move, p, running in zip(moves, power, cost):  # noqa: B905
            if p >= 0:  # Eq. 20-22
                held = min(p / called[t], (most_fed - p) / (1 - called[t]))
                held = most_fed if called[t] <= 1e-9 and p == 0 else held
            else:  # Eq. 17-19: no more than the scheduled charging
                held = min(-p / (1 - called[t]), (most_drawn + p) / called[t])
            reward = price[t] * p - running + max(bonus[t], 0.0) * held
            for level in range(max(0, -move), min(blocks, blocks - move) + 1):
                earlier[level] = max(earlier[level], reward + value[level + move])
        value = earlier
    return value[blocks // 2]
