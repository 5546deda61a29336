"""`spdefem loglik`."""

from argparse import ArgumentParser, Namespace

from spdefem.cli.command import Outcome, add_scans
from spdefem.support.parallel import Comm


def configure(parser: ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("model", metavar="MODEL.json", help="the model to evaluate")
    add_scans(parser, "observed")


def run(args: Namespace, comm: Comm) -> Outcome:
    """Evaluate the model on the scans."""
    from spdefem.inference.loglik import loglik_and_route
    from spdefem.model.model import load_model

    value, route = loglik_and_route(
        load_model(args.model),
        args.data,
        likelihood=args.likelihood,
        spacing=args.spacing,
        backend=args.backend,
        comm=comm,
        ranks_per_mesh=args.ranks_per_mesh,
        unit=args.unit,
    )
    return Outcome(
        f"{route.likelihood} log-likelihood: {value:.6f} (backend: {route.backend})",
        {"loglik": value, "likelihood": route.likelihood, "backend": route.backend},
    )
