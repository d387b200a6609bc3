from .accounts import euros
from .caveats import FORESIGHT
from .engines import Settings, Solved, as_solved, solve
from .kit import (
    Array,
    Asset,
    Curves,
    Device,
    Market,
    Replay,
    can_store,
    finance,
    locate,
    report_progress,
    rounded_euros,
)
from .merchant import describe
from .own_methods import (
    LinearProgram,
    at_price,
    curves_of,
    is_plain_store,
    one_market,
    solve_extended,
)
from .runner import prepare
from .scenarios import Timeline, make_timeline
from .trading import Trading, set_up
from .verdict import with_period

__all__ = [
    "FORESIGHT",
    "Array",
    "Asset",
    "Curves",
    "Device",
    "LinearProgram",
    "Market",
    "Replay",
    "Settings",
    "Solved",
    "Timeline",
    "Trading",
    "as_solved",
    "at_price",
    "can_store",
    "curves_of",
    "describe",
    "euros",
    "finance",
    "is_plain_store",
    "locate",
    "make_timeline",
    "one_market",
    "prepare",
    "report_progress",
    "rounded_euros",
    "set_up",
    "solve",
    "solve_extended",
    "with_period",
]
