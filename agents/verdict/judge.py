"""The root's part: from a wave's totals to the verdict, the settings and the next request.

Any agent can be the root, and one that takes over needs nothing from the last. The root decides and
the others adopt, because hosts that round differently could otherwise reach different verdicts.

    request      what every agent does with it
    membership   keeps it, for the verdict and for the next roll call
    verdict      reports it
    settings     takes the step, penalty or point that its method lacks
    rows         divides its data's cost by this total
    mean         reports no estimate that is farther from it than the last one was
    drift        adds it to the conserved total, from which rounding had taken it
    glance       answers without its estimate
    delay        if it is a leaf, waits so many rounds before it answers
    rests        starts a new term if its problem changes, so that the news need not wait
    stop         ends, at `point` if there is one
"""

import math
from dataclasses import astuple
from typing import Any

from halfway.agents.methods.base import Method
from halfway.agents.methods.primal_dual import PrimalDual
from halfway.agents.search import newton
from halfway.agents.search.search import MOST_DIMENSIONS
from halfway.agents.verdict import tuning
from halfway.agents.verdict.figures import Figures, Request
from halfway.agents.verdict.glances import Glances
from halfway.agents.verdict.membership import Membership, take_roll
from halfway.agents.verdict.newton import Newton
from halfway.agents.verdict.optimum import Mean, Optimum, Searched, mean_of
from halfway.agents.verdict.spacing import IDLE, TUNING, WATCHING, Spacing
from halfway.agents.verdict.traits import Trait
from halfway.agents.verdict.witnessed import Witnessed
from halfway.transport.arrays import Array, length

_LEAST_STILL_ROUNDS = 16
_CLOSING_WAVES = 3
_REWEIGHTED = (
    "equal-neighbour weights minimise a weighted sum of the costs, which the agents cannot check"
)


class Judge:
    stretch = 1.0
    """What turns a distance between estimates into one in the user's units."""
    _given: Optimum | None = None

    def __init__(
        self,
        method: Method,
        dimension: int,
        tolerance: float | None,
        *,
        tunes_step: bool,
        reweights: bool,
        paced: bool,
        epsilon: float | None = None,
        share_curvature: bool = True,
        damping: float = 1.0,
        glances: Glances | None = None,
    ) -> None:
        """`paced` says that rounds are slow anyway, so that waves cost nothing."""
        self._method, self._dimension, self._tolerance = method, dimension, tolerance
        self._tunes_step, self._reweights, self._epsilon = tunes_step, reweights, epsilon
        self._share_curvature, self._newton_failed = share_curvature, False
        self._damping, self._glances, self._was_met = damping, glances, False
        self._membership = Membership()
        self._digest = self._incarnations = self._run = 0
        self._problem: tuple[int, ...] | None = None
        self._optimum: Optimum | None = None
        self._tuner: tuning.Tuner | None = None
        self._settings: dict[str, Any] = {}
        self._tuned_at = self._changed_at = self._closing_waves = 0
        self._stillness = _Stillness()
        steady = not (paced or glances) and (method.uses_step or method.averages_starts)
        self._spacing = Spacing(WATCHING if tolerance or paced else IDLE, steady)

    def use(self, optimum: Optimum) -> None:
        """Take the optimum from this search, whatever the costs."""
        self._optimum = self._given = optimum

    def first_request(self) -> Request:
        """What every agent answers in the first wave of a term, unasked."""
        if self._given:
            return {"roll_call": True}
        method = self._method
        readings = {"readings": True} if method.averages_starts or method.chooses else {}
        tunes = self._tunes_step or (method.self_tuned and not self._searches_alone())
        asked = {"scales": tunes, "model": self._may_step()}
        return {"roll_call": True, **readings, **{key: True for key in asked if asked[key]}}

    def decide(self, totals: Figures, asked: Request, round: int) -> dict[str, Any]:
        if self._glances and "glance" in asked:
            return self._after_glance(self._glances, totals, round)
        request: dict[str, Any] = {}
        if "roll_call" in asked:
            self._membership, self._digest = take_roll(totals), totals["digest"]
            # An agent may come back under its old name with another cost.
            self._incarnations = totals.get("incarnations", 0)
            request["membership"] = astuple(self._membership)
            self._stillness = _Stillness()  # Under another root it has not seen the agents move.
        problem = (self._digest, self._incarnations, totals["count"], totals["version"])
        changed, before, self._problem = problem != self._problem, self._problem, problem
        same_members = before is not None and before[:-1] == problem[:-1]
        self._newton_failed &= same_members
        optimum = self._optimum_for(Trait(totals["traits"]))
        if isinstance(optimum, Mean) and "readings" not in totals:  # The last cost has just gone.
            return request | optimum.request()
        if changed:
            if not same_members or (self._tuner and self._tuner.is_strained):
                self._run = self._label(round)
            self._tuner, self._changed_at, self._stillness = self._new_tuner(), round, _Stillness()
        closing = totals["finished"] == totals["count"]
        optimum.take(totals, asked, changed)
        if isinstance(optimum, Newton) and optimum.failed:
            optimum, changed = self._do_without_newton(optimum, totals, round), True
        if isinstance(optimum, Searched) and not self._follows():
            optimum.look_again(totals, asked, math.inf if closing else round)

        # A term's first wave names no point, so it cannot measure in the costs' own units.
        unmeasured = isinstance(optimum, Searched) and "units" not in asked
        unmeasured = unmeasured and not (changed or self._tolerance)
        met = not unmeasured and optimum.is_met(totals, asked)
        primal = optimum.distance(totals, asked)
        may_stop = self._may_stop(totals)
        if may_stop and self._follows() and not totals["finished"] and not optimum.busy:
            met, primal = optimum.bound <= optimum.accuracy(), 0.0  # All will take the point.
        met = met and not self._reweights
        request["verdict"] = self._verdict(optimum, met, primal)
        if isinstance(optimum, Mean) and not self._follows() and not self._reweights:
            request["mean"] = (optimum.low, optimum.point, optimum.high)
        if may_stop and met and (closing or not totals["finished"]):
            return self._last(request, "settled", optimum.point, optimum.bound)
        if closing and not unmeasured and self._is_closed(optimum, met):
            return self._last(request, "rounds")
        # In many dimensions, a wave that names no point can only find one for the next.
        is_preparing = isinstance(optimum, Witnessed) and not asked.keys() & {"point", "roll_call"}
        may_give_up = may_stop and not (totals["finished"] or is_preparing)
        if may_give_up and self._can_show_no_more(optimum, totals, round):
            return self._last(request, "settled", mean_of(totals), optimum.accuracy())

        glances = None if closing or is_preparing or self._follows() else self._glances
        if self._glances and changed:
            self._glances.restart(self._tolerance)
        if glances:
            shortfall = 0 if changed else (primal + optimum.bound) / optimum.accuracy()
            glances.after_full_wave(totals, shortfall, round, round - self._changed_at)
        self._was_met = met
        request |= {"glance": True} if glances else {"point": optimum.point, **optimum.request()}
        if settings := self._new_settings(optimum, totals, round):
            self._settings = settings
        if settings or ("roll_call" in asked and self._settings):
            request["settings"] = self._settings
        request |= self._tuner.request() if self._tuner and not closing else {}
        if totals["rows"]:
            request["rows"] = totals["rows"]
        if "mean" in request and totals["version"] and not changed:
            request |= optimum.drift(totals)
        if glances and not totals["held"]:
            request.pop("mean", None)
        request["delay"] = 0 if unmeasured else self._pause(optimum, met, primal, round)
        if self._spacing.is_long(request["delay"]):
            request["rests"] = True
        request["quick"] = not request.keys() & {"probes", "scales", "metric", "gradient"}
        return request

    def _may_stop(self, totals: Figures) -> bool:
        return bool(self._tolerance) and not (totals["pending"] or self._membership.incomplete)

    def _after_glance(self, glances: Glances, totals: Figures, round: int) -> dict[str, Any]:
        optimum = self._optimum
        assert optimum is not None and self._problem is not None
        has_news = totals["finished"] or totals["version"] != self._problem[-1]
        if has_news or glances.call_for_full_wave(totals, self._may_stop(totals), round):
            knows_point = isinstance(optimum, Mean) or (self._was_met and not has_news)
            return optimum.request() if knows_point else {"delay": 0}
        request: dict[str, Any] = {}
        if settings := self._new_settings(optimum, glances.for_tuning(totals), round):
            self._settings = request["settings"] = settings
        request |= self._tuner.request() if self._tuner else {}
        delay = self._pause(optimum, self._was_met, math.inf, round) / self._damping
        quick = not request.keys() & {"scales", "metric"}
        return request | {"glance": True, "delay": min(int(delay), IDLE), "quick": quick}

    def _searches_alone(self) -> bool:
        """Whether any costs there may be are left to the cutting-plane search."""
        return self._method.chooses and self._is_searched()

    def _is_searched(self) -> bool:
        return self._share_curvature and self._dimension <= MOST_DIMENSIONS

    def _may_step(self) -> bool:
        """Whether smooth costs without sets are left to Newton's method."""
        chooses = self._method.chooses and self._method.uses_objective
        return chooses and self._share_curvature and self._dimension <= newton.MOST_DIMENSIONS

    def _do_without_newton(self, failed: Newton, totals: Figures, round: int) -> Optimum:
        self._newton_failed = True
        optimum = self._optimum_for(Trait(totals["traits"]))
        self._tuner, self._changed_at = self._new_tuner(), round
        if isinstance(optimum, Searched):
            middle = (failed.origin["low"] + failed.origin["high"]) / 2
            totals = totals | failed.origin | {"sum": middle * totals["count"]}
        optimum.take(totals, {}, True)
        return optimum

    def _follows(self) -> bool:
        """Whether the agents take the census's own point as their estimate."""
        return self._method.chooses and not isinstance(self._optimum, Witnessed)

    def _optimum_for(self, traits: Trait) -> Optimum:
        if self._given:
            return self._given
        method = self._method
        kind: type[Optimum] = Searched if self._is_searched() else Witnessed
        # A user's function may not be as smooth as it says, which the search can stand.
        unsuited = Trait.KINK | Trait.SET | (Trait.FUNCTION if self._is_searched() else 0)
        if self._may_step() and not (traits & unsuited or self._newton_failed):
            kind = Newton
        if method.averages_starts or (method.chooses and not traits & (Trait.COST | Trait.SET)):
            kind = Mean
        if not isinstance(self._optimum, kind):
            self._optimum = kind(self._tolerance)
        if isinstance(self._optimum, Searched):
            self._optimum.polishes = method.chooses
        if isinstance(self._optimum, Witnessed):
            self._optimum.asks_hessian = self._share_curvature
        return self._optimum

    def _new_tuner(self) -> tuning.Tuner | None:
        if self._method.self_tuned:
            return None if self._follows() else tuning.Penalty(self._share_curvature)
        if not self._tunes_step:
            return None
        if isinstance(self._method, PrimalDual):
            return tuning.PrimalDualStep(self._method, self._epsilon)
        if self._method.needs_smooth:
            return tuning.ConstantStep(self._method, self._epsilon, self._damping)
        return tuning.FallingStep(self._method)

    def _new_settings(self, optimum: Optimum, totals: Figures, round: int) -> dict[str, Any] | None:
        if self._follows():
            name = optimum.name
            same = self._settings.get("method") == name and self._settings["bound"] == optimum.bound
            if same and (self._settings["point"] == optimum.point).all():
                return None
            return {"method": name, "point": optimum.point, "bound": optimum.bound}
        fresh = round == self._changed_at or "metric" in totals
        if self._tuner is None or not (fresh or round >= self._tuned_at + 2 * TUNING):
            return None
        settings = self._tuner.take(totals, round)
        self._tuned_at = round if settings else self._tuned_at
        return settings and {**settings, "label": self._label(round), "run": self._run}

    def _label(self, round: int) -> int:
        """A number that float32 can carry, and that another root is most unlikely to give."""
        return (self._digest + 7919 * round) % 2**24 or 1

    def _pause(self, optimum: Optimum, met: bool, primal: float, round: int) -> int:
        # Readings may change all the time, and waves without vectors cannot tell the distance.
        may_rest = not (isinstance(optimum, Mean) or self._glances)
        since = self._changed_at
        pause = self._spacing.pause(primal, optimum.accuracy(), met, round, since, may_rest)
        if optimum.busy:
            return 0
        if self._tuner and not self._tuner.ended and not met:
            return min(self._spacing.usual, TUNING + (round - since) // 16)
        if self._follows() and not (met or optimum.refuted or optimum.bound == math.inf):
            return 2 + (round - since) // 8  # The agents are about to take the point.
        return pause

    def _is_closed(self, optimum: Optimum, met: bool) -> bool:
        """After the last round the estimates stand, and only the proof may still be missing."""
        self._closing_waves += 1
        if isinstance(optimum, Witnessed):
            return met or (self._closing_waves > _CLOSING_WAVES and not optimum.busy)
        return met or not optimum.busy or self._follows() or self._reweights

    def _can_show_no_more(self, optimum: Optimum, totals: Figures, round: int) -> bool:
        """With no witness to be had, agents that agree and stand still stop, as unverified."""
        assert self._tolerance is not None
        progress = optimum.imbalance if isinstance(optimum, Witnessed) else 0.0
        still = self._stillness.observe(totals, optimum.accuracy() / 5, progress, round)
        unprovable = isinstance(optimum, Witnessed) or optimum.bound > optimum.accuracy() / 2
        stuck = self._reweights or (unprovable and not optimum.busy and not optimum.refuted)
        return stuck and still >= max(_LEAST_STILL_ROUNDS, (round - self._changed_at) // 5)

    def _verdict(self, optimum: Optimum, met: bool, primal: float) -> tuple[Any, ...]:
        members, primal, dual = (
            self._membership,
            self.stretch * primal,
            self.stretch * optimum.bound,
        )
        who = "the one agent is" if members.count == 1 else f"all {members.count:,} agents are"
        word, accuracy = "unverified", self.stretch * optimum.accuracy()
        if optimum.refuted:
            word, detail = optimum.refuted
        elif self._reweights:
            detail = _REWEIGHTED
        elif met:
            word, detail = "optimal", f"{who} within {primal + dual:.1e} of their optimum"
        elif dual <= accuracy / 2 or primal > 4 * dual:
            hint = "add rounds, or use another step or method"
            detail = f"not converged: an estimate is {primal:.2g} from the optimum; {hint}"
        else:
            shown = f"the agents are only shown to be within {primal + dual:.2g} of an optimum"
            detail = f"{shown if dual < math.inf else 'no optimum is shown'}: {optimum.missing}"
        return *members.qualify(word, detail), primal, dual if dual < math.inf else None

    def _last(
        self, request: dict[str, Any], cause: str, point: Array | None = None, bound: float = 0.0
    ) -> dict[str, Any]:
        request |= {"stop": cause, "membership": astuple(self._membership)}
        if self._optimum and self._follows():
            request["method"] = self._optimum.name
        if point is not None:
            request.pop("mean", None)
        return request if point is None else request | {"point": point, "bound": bound}


class _Stillness:
    def __init__(self) -> None:
        self._anchor: Array | None = None
        self._since, self._progress = 0, math.inf

    def observe(self, totals: Figures, margin: float, progress: float, round: int) -> int:
        """The rounds for which the estimates have kept within `margin`, with no `progress`."""
        mean, extent = mean_of(totals), length(totals["high"] - totals["low"])
        moved = self._anchor is None or length(mean - self._anchor) > margin
        if moved or extent > margin or progress < self._progress / 2:
            self._anchor, self._since, self._progress = mean, round, progress
        return round - self._since
