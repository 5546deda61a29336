"""`spdefem buckle`: compress imperfect parts, for a distribution of loads."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spdefem.buckling.forces import PASCALS
from spdefem.cli.command import Outcome, add_build_direction, add_draws, add_form, add_unit
from spdefem.cli.study import add_folder, conclude
from spdefem.support.errors import InputError
from spdefem.support.files import refuse_overwriting
from spdefem.support.parallel import Comm
from spdefem.support.units import Unit

if TYPE_CHECKING:
    from spdefem.buckling.results import CompressionStudy, Repeat
    from spdefem.model.model import Model


def configure(parser: ArgumentParser) -> None:
    """Add the command's arguments."""
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL.json", help="the model to draw imperfections from")
    add("mesh", type=Path, metavar="MESH", help="the nominal mid-surface, with two open ends")
    add(
        "--analysis",
        choices=("linear", "collapse"),
        required=True,
        help="the lowest linear buckling load, or the peak load of elastic-plastic collapse",
    )
    add_folder(parser)
    add_draws(parser, default=10)
    add_form(parser)

    add = parser.add_argument_group("material").add_argument
    add("--young", type=float, required=True, metavar="E", help="Young's modulus")
    add("--poisson", type=float, required=True, metavar="NU", help="Poisson's ratio")
    add(
        "--proof-stress",
        type=float,
        metavar="S",
        help="0.2%% proof stress, or 'inf' to stay elastic (default: E / 600, with a warning)",
    )
    add("--exponent", type=float, default=8, metavar="N", help="of Ramberg-Osgood (default: 8)")
    add(
        "--stress-unit",
        choices=list(PASCALS),
        help="of E and S, to label the loads (default: MPa; Pa for m, psi for in or ft)",
    )

    add = parser.add_argument
    add("--ends", choices=("pinned", "clamped"), default="pinned", help="(default: pinned)")
    add("--thickness", type=float, metavar="T", help="of the wall, for a model of offset alone")
    add("--measured", type=Path, metavar="DATA", help="also test this field file, in MESH's frame")
    add("--spacing", type=float, metavar="S", help="size of cell, for a .geo or STEP file")
    add_unit(parser, "MESH, DATA and --thickness")
    add_build_direction(parser, "the file's, or z")

    add = parser.add_argument_group("engine").add_argument
    add(
        "--engine",
        choices=("builtin", "calculix"),
        help="(default: CalculiX if --solver is named without --cross-check; otherwise a stored "
        "study's own, or builtin)",
    )
    add("--solver", metavar="PROGRAM", help="CalculiX's program (default: ccx)")
    add(
        "--cross-check",
        nargs="*",
        metavar="RUN",
        help="repeat runs in CalculiX, on MESH's cells: weakest (the default), perfect, measured, "
        "or a sample's number",
    )
    add("--no-error-estimate", action="store_true", help="do not refine the weakest run")
    add("--timeout", type=float, metavar="SECONDS", help="for each run (default: none)")


def run(args: Namespace, comm: Comm) -> Outcome:
    """Run or resume the study, and write its report."""
    from spdefem.buckling.compression import buckle
    from spdefem.buckling.material import Material
    from spdefem.buckling.run_store import RunStore
    from spdefem.io.meshes.field_file import read_field_file
    from spdefem.io.surface_reader import read_surface
    from spdefem.model.model import load_model

    inputs = filter(None, [args.model, args.mesh, args.measured])
    refuse_overwriting(RunStore(args.output).outputs(), inputs)
    material = Material(
        young=args.young,
        poisson=args.poisson,
        proof_stress=args.proof_stress,
        exponent=args.exponent,
        unit=args.stress_unit,
    )
    model = load_model(args.model)
    surface = read_surface(
        args.mesh, unit=args.unit, build_direction=args.build_direction, spacing=args.spacing
    )
    study = buckle(
        _with_thickness(model, args.thickness, surface.unit),
        surface,
        material=material,
        analysis=args.analysis,
        n=args.n,
        seed=args.seed,
        directory=args.output,
        form=args.form,
        ends=args.ends,
        measured=args.measured and read_field_file(args.measured, unit=args.unit),
        engine=args.engine,
        solver=args.solver,
        cross_check=() if args.cross_check is None else args.cross_check or ["weakest"],
        estimate_error=not args.no_error_estimate,
        timeout=args.timeout,
        comm=comm,
    )
    return conclude(study, args.output, _numbers(study), comm)


def _with_thickness(model: "Model", thickness: float | None, unit: Unit) -> "Model":
    if thickness is None:
        return model
    if "thickness" in model.fields:
        raise InputError("--thickness is for a model of offset alone; this one has its own")
    return replace(model.in_unit(unit), mean_thickness=thickness)


def _numbers(study: "CompressionStudy") -> dict[str, Any]:
    return {
        "analysis": study.analysis,
        "engine": study.engine,
        "discretisation": study.discretisation,
        "load_unit": study.load_unit,
        "perfect_load": study.perfect_load,
        "elastic_load": study.elastic_load,
        "measured_load": study.measured and study.measured.load,
        "loads": study.loads,
        "first_instabilities": [run.first_instability for run in study.samples],
        "error_estimate": study.refinement and _repeat(study.refinement),
        "cross_checks": [_repeat(check) for check in study.cross_checks],
    }


def _repeat(repeat: "Repeat") -> dict[str, Any]:
    return {
        "run": repeat.original.name,
        "load": repeat.repeated.load,
        "difference": repeat.difference,
        "discretisation": repeat.discretisation,
    }
