"""The settings of a grid tracker."""

from typing import Annotated

from pydantic import BeforeValidator, Field, SerializeAsAny

from tracker.errors import TrackerError
from tracker.estimators.base import Context, Factory, TrackerSettings
from tracker.estimators.grid.endpoints import Endpoints, Ends, GridEnd, GridStart
from tracker.estimators.grid.filter import GridFilter, GridSetup
from tracker.estimators.grid.smoothing.smoother import smooth
from tracker.estimators.grid.transition.diffusion import Diffusion
from tracker.estimators.grid.transition.steps import Hops, Steps
from tracker.estimators.grid.world import GridLayout, World
from tracker.models import MOTIONS
from tracker.models.motion.base import Motion
from tracker.models.sensing.cells import ReadsMap
from tracker.settings import Count, Registry

MOVES = Registry(
    "model", {"steps": "tracker.estimators.grid.transition.steps:Steps", **MOTIONS.kinds}, (Motion,)
)
AnyMoves = Annotated[SerializeAsAny[Motion | Steps], BeforeValidator(MOVES.parse)]


class GridSettings(TrackerSettings):
    """A belief over cells for one target, or for each that messages name."""

    grid: GridLayout = GridLayout()
    """The cells."""
    motion: AnyMoves
    """How the target moves: `model` is `random_walk`, `steps`, or your own over x and y."""
    start: GridStart | None = None
    """Where it starts, such as a tag's release. Unset: anywhere."""
    end: GridEnd | None = None
    """Where it ends, such as a tag's recovery. Smoothing and tuning use it."""
    targets: dict[str, Ends] = Field(default={})
    """By a target's name: its own `start` and `end`."""
    lost_after: Count = 5
    """This many outliers in a row that fit elsewhere take over, unless `end` is known."""
    belief: bool = False
    """Publish `belief`: the probability of every cell, by its number."""

    def world(self, context: Context) -> World:
        charts = [s.chart for s in context.sensors.values() if isinstance(s, ReadsMap)]
        return self.grid.build(charts, context.limits.cells)

    def state_layout(self, context: Context) -> object:
        world = self.world(context)
        return "grid", world.x, world.y, world.lonlat, world.open.tobytes()

    def prepare(self, context: Context) -> Factory:
        sensors, world, motion = context.sensors, self.world(context), self.motion
        if isinstance(motion, Motion):
            motion.check_has_plane("a grid")
        transition = Hops(world, motion) if isinstance(motion, Steps) else Diffusion(world, motion)
        setup = GridSetup(world, transition, sensors, smooth)
        setup.assign(lost_after=min(self.lost_after, 2**62), publishes_belief=self.belief)
        if setup.steered and (world.lonlat or not transition.timed):
            raise TrackerError("odometry needs the motion random_walk, on a grid that is flat")
        if setup.steered and world.y.count > 1 and not self.start:
            raise TrackerError("odometry on a grid of two dimensions needs start, with its heading")

        spread = self.motion.initial.get("position") if isinstance(self.motion, Motion) else None
        usual = Endpoints(world, self.start, self.end, spread, "")
        by_target: dict[str | None, Endpoints] = {
            name: Endpoints(
                world, ends.start or self.start, ends.end or self.end, spread, f"targets.{name}."
            )
            for name, ends in self.targets.items()
        }
        return lambda target: GridFilter(setup, by_target.get(target, usual))
