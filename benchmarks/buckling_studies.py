"""The figures of docs/validation/buckling.md. A study resumes, and runs under mpiexec too.

python benchmarks/buckling_studies.py DIR classical   perfect cylinders against theory
python benchmarks/buckling_studies.py DIR koiter      a rippled cylinder's collapse against theory
python benchmarks/buckling_studies.py DIR tube        the printed tube's collapse, and a cross-check
python benchmarks/buckling_studies.py DIR steel       the shell SST_1: 59 samples, and as measured
python benchmarks/buckling_studies.py DIR processes   one study's time on one process and on two

The scan is read from the folder SPDEFEM_DATA, by default ../shared/data.
"""

import argparse
import json
import math
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from harness import DATA, ROOT, run_python, timed
from mpi4py import MPI

import spdefem as sf
from spdefem.report import buckling_figures
from spdefem.report.buckling_words import summary

COMM = MPI.COMM_WORLD
ENGINES = ("builtin", "calculix")
SHEET_STEEL = sf.Material(young=196_500, poisson=0.29, proof_stress=math.inf, unit="MPa")
# These two are illustrative.
PRINTED_STEEL = sf.Material(young=190_000, poisson=0.3, proof_stress=300, exponent=8, unit="MPa")
WAVY_WALL = sf.Model(
    {
        "thickness": sf.Field.from_scales(sd=0.3, across=100, along=50, smooth=True),
        "offset": sf.Field.from_scales(sd=0.3, across=150, along=75, smooth=True),
    },
    mean_thickness=3.5,
)


def say(*lines):
    if COMM.rank == 0:
        print(*lines, sep="\n", flush=True)


def shell(diameter, length, around, along):
    spacing = (math.pi * diameter / around, length / along)
    return sf.cylinder(diameter=diameter, length=length, spacing=spacing, cells="quad8")


def collapses(folder, model, mesh, **options):
    options |= {"analysis": "collapse", "ends": "clamped", "seed": 1}
    found = sf.buckle(model, mesh, directory=folder, comm=COMM, **options)
    say(model, found.discretisation, summary(found), *found.runs)
    if COMM.rank == 0:
        sf.write_buckling_report(found, folder / "report.html")
        figures = [buckling_figures.curves, buckling_figures.shapes]
        for draw in figures + [buckling_figures.distribution] * bool(found.samples):
            draw(found).savefig(folder / f"{draw.__name__}.png", dpi=90)
    return found


def classical(folder):
    cases = [  # radius, thickness, length, unit, young, poisson, cells, cell over sqrt(R t)
        (85, 0.85, 100, "mm", 190e3, 0.3, "quad8", 1.3),
        (85, 0.85, 100, "mm", 190e3, 0.3, "tri3", 1.3),
        (85, 0.85, 100, "mm", 190e3, 0.3, "quad8", 2.0),
        (1.0, 0.002, 0.5, "m", 70e9, 0.33, "quad4", 1.3),
        (4.0, 0.02, 6.0, "in", 4.5e5, 0.38, "tri6", 1.3),
        (85, 3.5, 581, "mm", 190e3, 0.3, "quad8", 1.3),
    ]
    for number, (radius, wall, length, unit, young, poisson, cells, size) in enumerate(cases):
        spacing = size * math.sqrt(radius * wall)
        theory = 2 * math.pi * young * wall**2 / math.sqrt(3 * (1 - poisson**2))
        for engine in ENGINES:
            found = sf.buckle(
                sf.Model({"offset": sf.Field.from_scales(sd=wall, across=radius)}, wall, unit),
                sf.cylinder(
                    diameter=2 * radius, length=length, spacing=spacing, cells=cells, unit=unit
                ),
                material=sf.Material(young=young, poisson=poisson),
                analysis="linear",
                n=0,
                directory=folder / f"classical_{number}_{engine}",
                engine=engine,
                estimate_error=False,
                comm=COMM,
            )
            say(f"{cases[number]}, {engine}: {found.perfect_load / theory:.3f} of classical")


def koiter(folder):
    """Ripples in the shape of the axisymmetric mode, whose knock-down Koiter gave."""
    radius, wall, ripple = 50, 1.0, 0.1
    root = math.sqrt(3 * (1 - SHEET_STEEL.poisson**2))
    half_wave = math.pi * math.sqrt(radius * wall / (2 * root))
    fine = sf.cylinder(diameter=2 * radius, length=9 * half_wave, spacing=0.5)
    rippled = sf.Wall(fine, offset=ripple * np.sin(np.pi * fine.heights / half_wave))
    model = sf.Model({"offset": sf.Field.from_scales(sd=ripple, across=radius)}, wall)
    # (1 - factor)^2 = 1.5 root (ripple / wall) factor
    middle = 1 + 0.75 * root * ripple / wall
    theory = (middle - math.sqrt(middle**2 - 1)) * 2 * math.pi * SHEET_STEEL.young * wall**2 / root
    say(f"Koiter's load for an endless shell: {theory:.0f}")
    mesh = shell(2 * radius, 9 * half_wave, 30, 21)
    options = {"material": SHEET_STEEL, "n": 0, "cross_check": ["measured"]}
    collapses(folder / "koiter", model, mesh, measured=rippled, **options)


def tube(folder):
    options = {"material": PRINTED_STEEL, "n": 10, "cross_check": ["weakest"]}
    collapses(folder / "tube", WAVY_WALL, shell(170, 581, 24, 48), **options)


def steel(folder, n=59):
    """Samples of the default model of SST_1, on the length that its trimmed scan covers."""
    scan = sf.prepare(
        DATA / "cylinders" / "rtu_2014_SST_1_LASER_msi.txt", shape="cylinder", trim=15
    )
    if COMM.rank == 0 and not (folder / "steel.json").exists():
        sf.select([scan]).best.save(folder / "steel.json")
    COMM.Barrier()
    model = replace(sf.load_model(folder / "steel.json"), mean_thickness=0.5)
    points = scan.surface.points - (0, 0, scan.surface.heights.min())
    scan = replace(scan, surface=replace(scan.surface, points=points))
    mesh = shell(2 * np.hypot(*points[:, :2].T).mean(), points[:, 2].max(), 80, 34)
    found = collapses(folder / "steel", model, mesh, material=SHEET_STEEL, n=n, measured=scan)
    loads = np.array([load for load in found.loads if load])
    rows = {
        "perfect shell": found.perfect_load,
        "strongest sample": loads.max(),
        f"mean of the samples, whose sd is {found.scale(loads.std(ddof=1))}": loads.mean(),
        "**the measured shape**": found.measured.load,
        "weakest sample": loads.min(),
        "characteristic load, by EN 1990 Annex D": found.design.en1990,
        "95% confidence bound on the 5% fractile": found.characteristic.lower_bound,
        "NASA SP-8007": found.design.sp8007,
        "EN 1993-1-6, class A": found.design.en1993_1_6["A"],
    }
    say("| | load, kN | over the classical load |", "|---|---|---|")
    for name, load in rows.items():
        if load:
            say(f"| {name} | {load / 1e3:.1f} | {load / found.cylinder.classical_load:.3f} |")
    say(f"{(loads < found.measured.load).sum()} of {len(loads)} samples are weaker than measured")


def processes(folder):
    """The whole command, with default options, on 20 samples of the printed tube."""
    WAVY_WALL.save(folder / "wavy.json")
    next(sf.sample(WAVY_WALL, shell(170, 581, 24, 48))).save(folder / "tube.vtu")

    def command(n, ranks):
        with tempfile.TemporaryDirectory() as output:
            printed = run_python(
                *("-m", "spdefem", "buckle", "wavy.json", "tube.vtu", "--analysis", "collapse"),
                *("--ends", "clamped", "--young", "190000", "--poisson", "0.3"),
                *("--proof-stress", "300", "-n", str(n), "--seed", "1", "-o", output, "--json"),
                ranks=ranks,
                folder=folder,
            )
        return json.loads(printed)["loads"]

    (two, fast), (one, slow) = (timed(partial(command, 20, ranks)) for ranks in (2, 1))
    say(f"{slow:.0f} s on one process and {fast:.0f} s on two: {slow / fast:.2f} times faster")
    say(f"the loads are {'the same' if one == two else 'NOT the same'}")


if __name__ == "__main__":
    studies = {run.__name__: run for run in (classical, koiter, tube, steel, processes)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", nargs="?", type=Path, default=ROOT / "out" / "benchmarks")
    parser.add_argument("study", nargs="?", choices=studies, help="(default: all)")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for name in [arguments.study] if arguments.study else studies:
        studies[name](arguments.folder.resolve())
