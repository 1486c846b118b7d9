"""A planner and a policy of your own, ranked beside two built-in planners: python examples/own_planner.py

On your river: hydrogym bench river.toml --planners lp,examples/own_planner.py:DearHours,examples/own_planner.py:Eager
"""

import numpy as np

import hydrogym


class DearHours(hydrogym.Planner):
    """Run at full load in the dearest hours. Try several shares of the hours; the task keeps the best."""

    tries: int = 50

    def plan(self, task):
        price = task.river.price[task.first_step :]
        for least_price in np.quantile(price, np.linspace(0, 1, self.tries)):
            is_dear = price >= least_price
            flows = {}
            for plant in task.river.plants:
                flows[f"{plant.spec.name}.flow_m3s"] = np.where(is_dear, plant.most_flow_m3s, 0.0)
            task.offer(flows)
            if task.seconds_left <= 0:
                break


class Eager(hydrogym.Policy):
    """Run when the price is above the mean of the next day's."""

    def act(self, observation, env):
        is_price = [name.startswith("price+") for name in env.observation_names]
        prices = observation[is_price]
        action = 1.0 if prices[0] > prices.mean() else -1.0  # full flow, or none
        return np.full(env.action_space.shape, action)


def main(weeks=6):
    # Neither aims for a final volume, so here the water that is left has a value instead.
    river = hydrogym.load("single-plant")
    reservoir = river.reservoirs[0].replace(final_volume_hm3=None, water_value_per_hm3=7000)
    river = river.replace(reservoirs=[reservoir])
    runs = hydrogym.bench(river, ["lp", "threshold", DearHours(), Eager()], weeks=weeks)
    ranks = hydrogym.ranking(runs)
    print(ranks[["rank", "planner", "feasible_share", "gain_share"]].to_string(index=False))


if __name__ == "__main__":
    main()
