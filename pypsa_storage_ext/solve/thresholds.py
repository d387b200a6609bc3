"""The numbers that trade a solve's time against its result."""

from __future__ import annotations

from typing import NamedTuple


class Thresholds(NamedTuple):
    """How much work each stage of a solve may do; `SolveOptions` says when the solve stops.

    Attributes
    ----------
    large
        The number of free variables from which the method for an LP matters.
    capacities
        A large LP that chooses so many capacities goes to the interior point method HiPO.
    capacity_steps
        So does one with fewer capacities, if their number times that of the steps reaches this.
    warm_iterations
        Such an LP goes back to HiPO after this many simplex iterations from an old basis.
    weighted_steps
        Up to so many steps, exact edge weights pay for a simplex that starts far from its end.
        On longer horizons, working them out takes longer than the pivots that they spare.
    stretch
        The steps of a stretch, where a horizon of at least three is solved in stretches.
    block, blocks_pay
        Where it is left to the solve, blocks have so many hours. They are used from so many of
        them on, in a large LP whose steps are tied by capacities, or by a budget and plants.
    first_days, first_share
        The blocks start from so many typical days, if those are at most this share of all.
    least_gap
        With plants, the blocks close their gap to `min_gain` of what those have at stake, but not
        beyond this share of the objective.
    block_time, block_time_alone
        The share of the time left in which they do so, with plants and without.
    fresh_start
        Rounding the hull gives up what polishing has won, so it needs so many times `min_gain`
        left to gain. The hull itself is drawn anew once that much has been gained.
    refinements
        The most rounds in which the relaxation gets further points of the curves.
    size_work
        Variables times solves that the search for whole sizes may take.
    resizings
        The most tries of one move of the sizes, each half as far as the last.
    simplex_steps
        Beyond so many steps, a scheme that asks for it is solved by HiPO.
    wide, narrow
        How far a held step's load may move, as a share of its mode's range: to polish a
        schedule, and to settle one.
    settling
        The most solves in which one schedule must become deliverable.
    leeway
        The share of the way to their limits that other stores may go in a supply curve.
    probes
        The most solves that trace a supply curve.
    probed_apart
        Up to so many plants get a supply curve each; more are probed in so many groups,
        and share the work of so many programmes.
    programme_work
        Steps times levels times modes that one dynamic programme may take.
    cells
        The bound's programmes share at least so many cells of levels, whatever their work. Their
        error grows with every step, so a long horizon needs fine cells most.
    coarse
        The share of that work for a programme that only compares sizes or bids.
    short_steps
        Up to so many steps, a response tries further starting levels and bids.
    passes
        The most programmes of one response, each on the state that the last one's replay gave.
    peaks, climb
        So many shares of the bids are improved on, each in so many programmes for every direction.
    most_share, block_shares
        The largest share of the relaxation's bids that is tried for a horizon, and those for each
        block. They exceed 1, since a mix of two modes in a block bids less than one alone can.
    binaries
        About so many binary variables are searched at once.
    joint_binaries
        Plants that move each other's prices are searched together, up to so many binaries.
    nodes
        The nodes of branch and bound that one such search may take. A whole problem with fewer
        binaries gets more, in about the same time.
    search_time
        The share of the time left that a search may take; the rest is for settling its result.
    """

    large: int = 20_000
    capacities: int = 20
    capacity_steps: int = 20_000
    warm_iterations: int = 5000
    weighted_steps: int = 2000
    stretch: int = 336
    block: int = 168
    blocks_pay: int = 8
    first_days: int = 8
    first_share: float = 0.2
    least_gap: float = 1e-5
    block_time: float = 0.5
    block_time_alone: float = 0.8
    fresh_start: float = 5
    refinements: int = 8
    size_work: float = 3e6
    resizings: int = 3
    simplex_steps: int = 200
    wide: float = 0.15
    narrow: float = 0.004
    settling: int = 10
    leeway: float = 0.2
    probes: int = 10
    probed_apart: int = 5
    programme_work: float = 2e6
    cells: int = 192
    coarse: float = 0.05
    short_steps: int = 400
    passes: int = 3
    peaks: int = 3
    climb: int = 10
    most_share: float = 1.25
    block_shares: tuple[float, ...] = (0, 0.3, 0.6, 0.85, 1, 1.15, 1.35)
    binaries: int = 600
    joint_binaries: int = 2000
    nodes: int = 200
    search_time: float = 0.7


THRESHOLDS = Thresholds()
