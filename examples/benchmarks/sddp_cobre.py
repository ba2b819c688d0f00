"""Train Brazil's system with Cobre, a peer of `brazil.py`, which starts this in another Python.

It needs cobre-python 0.18 and pyarrow. The argument is a folder with the system in `job.json`.
The case is written there, and `trace.json` gets the seconds and lower bound of each iteration.

Cobre counts water, and the model counts energy, so every plant makes 1 MW of 1 m³/s. Cobre's tiers
of deficit have fixed depths, and the model's follow the load, so all but the last are thermal units
with a limit for each stage. The inflows are given as the noise of a law with mean 0 and spread 1.
"""

import json
import sys
import time
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import cobre
import pyarrow as pa
import pyarrow.parquet as pq

DAYS = 30
HOURS = 24 * DAYS
HM3 = HOURS * 3600 / 1e6  # What 1 m³/s brings in a stage.
START = date(2000, 1, 1)
REGIONS = range(4)
HUB = 4
SPILL_COST = 0.001
FORBIDDEN = 1e4  # The cost of a slack that the model does not have. It is above any deficit's.
VIOLATIONS = [
    *("storage_violation_below", "filling_target_violation", "turbined_violation_below"),
    *("outflow_violation_below", "outflow_violation_above", "generation_violation_below"),
    *("evaporation_violation", "water_withdrawal_violation", "diversion"),
]


def entities(kind: str, fields: list[dict]) -> dict:
    """Return the content of a file of buses, lines or plants."""
    since = {"operational_start_date": str(START)}
    return {kind: [{"id": i, "name": f"{kind}{i}", **since, **own} for i, own in enumerate(fields)]}


def hydro(bus: int, storage: float, power: float) -> dict:
    limits = {"min_turbined_m3s": 0, "max_turbined_m3s": power}
    limits |= {"min_generation_mw": 0, "max_generation_mw": power}
    return {
        "reservoir": {"min_storage_hm3": 0, "max_storage_hm3": storage * HM3},
        "outflow": {"min_outflow_m3s": 0},
        "generation": {"model": "constant_productivity", **limits},
        "unit_groups": [{"id": 0, "name": "all", "bus_id": bus, **limits}],
    }


def thermal(bus: int, lower: float, upper: float, cost: float) -> dict:
    return {"bus_id": bus, "cost_per_mwh": cost, "generation": {"min_mw": lower, "max_mw": upper}}


def line(source: int, target: int, limits: list, costs: list) -> dict:
    return {
        "source_bus_id": source,
        "target_bus_id": target,
        "capacity": {"direct_mw": limits[source][target], "reverse_mw": limits[target][source]},
        "exchange_cost": costs[source][target],
    }


def stage(index: int, n_outcomes: int) -> dict:
    return {
        "id": index,
        "start_date": str(START + timedelta(DAYS * index)),
        "end_date": str(START + timedelta(DAYS * (index + 1))),
        "blocks": [{"id": 0, "name": "all", "hours": HOURS}],
        "num_openings": n_outcomes,
    }


def deficit_units(job: dict) -> list[tuple[int, float, float]]:
    """Return the bus, cost and share of the load of each tier that is a thermal unit."""
    return [(bus, cost, share) for bus in REGIONS for cost, share in job["deficit"][:-1]]


def system_files(job: dict) -> dict[str, dict]:
    """Return the JSON files of the plants and the network."""
    limits, peak = job["line_limit"], max(map(max, job["load"]))
    pairs = [(i, j) for j in range(HUB + 1) for i in range(j) if limits[i][j] or limits[j][i]]
    units = [thermal(bus, 0, share * peak, cost) for bus, cost, share in deficit_units(job)]
    units += [thermal(bus, *unit) for bus in REGIONS for unit in job["thermal"][bus]]
    plants = [hydro(bus, job["storage"][bus], job["power"][bus]) for bus in REGIONS]
    hub = {"deficit_segments": [{"cost": FORBIDDEN}]}
    rate = {"start_stage_id": 0, "model": "constant_productivity", "productivity_mw_per_m3s": 1}
    production = {"selection_mode": "stage_ranges", "stage_ranges": [rate]}
    return {
        "buses": entities("buses", [{} for _ in REGIONS] + [hub]),
        "lines": entities("lines", [line(*pair, limits, job["line_cost"]) for pair in pairs]),
        "thermals": entities("thermals", units),
        "hydros": entities("hydros", plants),
        "hydro_production_models": {
            "production_models": [{"hydro_id": bus, **production} for bus in REGIONS]
        },
    }


def study_files(job: dict) -> dict[str, dict]:
    """Return the JSON files of the horizon, the costs and the training."""
    annual_rate = job["discount"] ** (-365.25 / DAYS) - 1
    stored = [{"hydro_id": bus, "value_hm3": job["stored"][bus] * HM3} for bus in REGIONS]
    violations = {f"{name}_cost": FORBIDDEN for name in VIOLATIONS}
    return {
        "stages": {
            "policy_graph": {"type": "finite_horizon", "annual_discount_rate": annual_rate},
            "stages": [stage(t, len(outcomes)) for t, outcomes in enumerate(job["inflows"])],
        },
        "initial_conditions": {"storage": stored, "filling_storage": []},
        "penalties": {
            "bus": {
                "deficit_segments": [{"cost": job["deficit"][-1][0]}],
                "excess_cost": FORBIDDEN,
            },
            "line": {"exchange_cost": FORBIDDEN},
            "hydro": {"spillage_cost": SPILL_COST, "turbined_cost": 0, **violations},
            "non_controllable_source": {"curtailment_cost": FORBIDDEN},
        },
        "config": {
            "modeling": {"inflow_non_negativity": {"method": "none"}},
            "simulation": {"enabled": False},
            "training": {
                "tree_seed": 0,
                "selection": {"method": "sampled", "forward_passes": 1},
                "scenario_source": {"seed": 0, "openings": {"source": "file"}},
                "cut_selection": {"selection": job["cut_selection"]},
                "stopping_rules": [
                    {"type": "iteration_limit", "limit": job["iterations"]},
                    {"type": "time_limit", "seconds": job["seconds"]},
                ],
            },
        },
    }


def tables(job: dict) -> dict[str, tuple[dict[str, str], list[tuple]]]:
    """Return the types of the columns and the rows of each Parquet file."""
    loads = list(enumerate(job["load"]))
    index, real = "int32", "float64"
    return {
        "scenarios/inflow_seasonal_stats": (
            {"hydro_id": index, "stage_id": index, "mean_m3s": real, "std_m3s": real},
            [(bus, t, 0, 1) for bus in REGIONS for t, _ in loads],
        ),
        "scenarios/noise_openings": (
            {"stage_id": index, "opening_index": "uint32", "entity_index": "uint32", "value": real},
            [
                (t, opening, bus, outcome[bus])
                for t, outcomes in enumerate(job["inflows"])
                for opening, outcome in enumerate(outcomes)
                for bus in REGIONS
            ],
        ),
        "scenarios/load_seasonal_stats": (
            {"bus_id": index, "stage_id": index, "mean_mw": real, "std_mw": real},
            [(bus, t, mean, 0) for t, load in loads for bus, mean in enumerate([*load, 0])],
        ),
        "constraints/thermal_bounds": (
            {"thermal_id": index, "stage_id": index, "max_generation_mw": real},
            [
                (unit, t, share * load[bus])
                for unit, (bus, _, share) in enumerate(deficit_units(job))
                for t, load in loads
            ],
        ),
    }


def write_case(job: dict, case: Path) -> None:
    for part in ("system", "scenarios", "constraints"):
        (case / part).mkdir(parents=True)
    for folder, files in ((case, study_files(job)), (case / "system", system_files(job))):
        for name, content in files.items():
            (folder / f"{name}.json").write_text(json.dumps(content))
    for name, (types, rows) in tables(job).items():
        columns = [list(column) for column in zip(*rows, strict=True)]
        table = pa.table(columns, schema=pa.schema(types))
        pq.write_table(table, case / f"{name}.parquet", compression="none")  # Cobre has no Snappy.


def train(case: Path) -> list[tuple[float, float]]:
    """Return the seconds and the lower bound after each iteration. Loading is not timed."""
    study = cobre.Study(case, output_dir=case / "output", threads=1)
    trace, start = [], time.perf_counter()

    def record(event: dict[str, Any]) -> None:
        trace.append((time.perf_counter() - start, event["lower_bound"] / HOURS))

    study.train(on_iteration=record)
    return trace


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    write_case(json.loads((folder / "job.json").read_text()), folder / "case")
    (folder / "trace.json").write_text(json.dumps(train(folder / "case")))
