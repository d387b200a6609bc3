"""Print the benchmarks as one Markdown table, or with --papers the comparisons with the papers."""

import argparse
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

from tests.benchmarks import harness


def markdown(table):
    def cell(value):
        if isinstance(value, float):
            return (
                "" if pd.isna(value) else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
            )
        return "" if value is None else str(value)

    table = table if isinstance(table.index, pd.RangeIndex) else table.reset_index()
    lines = [table.columns, ["---"] * table.shape[1], *table.astype(object).to_numpy()]
    return "\n".join("| " + " | ".join(cell(value) for value in line) + " |" for line in lines)


def benchmark_table(topic, rows, memory):
    return pd.DataFrame(
        {
            "Topic": f"`{topic}`, {memory:.2f} GB" if row is rows[0] else "",
            "Benchmark": row.name,
            "Baseline": row.baseline,
            "Baseline, s": round(row.baseline_seconds, 3),
            "Time, s": round(row.seconds, 3),
            "Ratio": float(f"{row.seconds / row.baseline_seconds:.2g}"),
            "At most": row.most and float(f"{row.most:.2g}"),
            "Met": row.most and ("yes" if row.seconds <= row.most * row.baseline_seconds else "no"),
            "Note": row.note,
        }
        for row in rows
    )


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    parser.add_argument("--papers", action="store_true")
    parser.add_argument("topics", nargs="*", help="by default all")
    arguments = parser.parse_args()
    prefix = "paper_" if arguments.papers else "bench_"
    known = sorted(
        path.stem.removeprefix(prefix) for path in Path(__file__).parent.glob(f"{prefix}*.py")
    )
    if wrong := set(arguments.topics) - set(known):
        parser.error(f"unknown topic {wrong.pop()}; choose from {', '.join(known)}")
    if not (harness.REFERENCE / "data").is_dir():
        sys.exit("no reference data: set PSE_REFERENCE_DATA")
    for number, topic in enumerate(arguments.topics or known):
        # A process of its own keeps each topic's peak memory apart.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            found, memory = pool.submit(harness.run_module, prefix + topic).result()
        if arguments.papers:
            for title, table in found.items():
                print(f"\n### {title}\n\n{markdown(table)}", flush=True)
        else:
            lines = markdown(benchmark_table(topic, found, memory)).splitlines()
            print(*lines[2 if number else 0 :], sep="\n", flush=True)


if __name__ == "__main__":
    main()
