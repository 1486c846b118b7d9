"""Where each public name is defined."""

# ruff: noqa: I001
from hydrogym.benchmarking.bench import bench as bench
from hydrogym.benchmarking.ranking import ranking as ranking
from hydrogym.bidding.bid import bids as bids
from hydrogym.bidding.curves import Bids as Bids
from hydrogym.combinations.study import Combination as Combination, Loading as Loading, UnitLoad as UnitLoad
from hydrogym.combinations.study import UnitStudy as UnitStudy, units as units
from hydrogym.envs.single import CascadeEnv as CascadeEnv
from hydrogym.envs.vector import CascadeVectorEnv as CascadeVectorEnv
from hydrogym.errors import InputError as InputError, ScenarioWarning as ScenarioWarning
from hydrogym.benchmarking.backtest import Backtest as Backtest, backtest as backtest
from hydrogym.forecasting.forecast import Forecast as Forecast
from hydrogym.model.curves import Curve as Curve
from hydrogym.model.file_series import read_series as read_series
from hydrogym.model.scenario import Scenario as Scenario, load as load
from hydrogym.model.schema import Gate as Gate, Market as Market, Penalty as Penalty, Plant as Plant, Pump as Pump
from hydrogym.model.schema import Reservoir as Reservoir, Spill as Spill, Time as Time, Unit as Unit
from hydrogym.model.schema import Variation as Variation
from hydrogym.planning.plan import plan as plan
from hydrogym.planning.planner import Planner as Planner, Progress as Progress, Task as Task
from hydrogym.planning.policy import Policy as Policy
from hydrogym.playing.advice import Hint as Hint
from hydrogym.playing.game import Game as Game
from hydrogym.playing.preview import Preview as Preview
from hydrogym.playing.review import Review as Review
from hydrogym.simulation.events import Correction as Correction, Violation as Violation
from hydrogym.results.result import Result as Result, simulate as simulate
from hydrogym.simulation.state import State as State
