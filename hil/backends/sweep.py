"""What `hil sweep` and `hil compare` may use of the simulator."""

from sim_backend.experiments.random_benches import KINDS, bench_text
from sim_backend.experiments.sweep.cluster import check_address, connect, require_dask, run_cases
from sim_backend.experiments.sweep.grid import MOST_CASES, MOST_POINTS, Axis, Case, Grid, Point, make_grid, parse_axis
from sim_backend.experiments.sweep.runner import sweep
from sim_backend.experiments.sweep.table import Interval, Row, records

__all__ = [
    "KINDS",
    "MOST_CASES",
    "MOST_POINTS",
    "Axis",
    "Case",
    "Grid",
    "Interval",
    "Point",
    "Row",
    "bench_text",
    "check_address",
    "connect",
    "make_grid",
    "parse_axis",
    "records",
    "require_dask",
    "run_cases",
    "sweep",
]
