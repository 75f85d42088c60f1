"""`seabrew serve`."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def serve(
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8000,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    tls: Annotated[bool, typer.Option("--tls", help="Serve HTTPS, with a certificate made here.")] = False,
    tls_certificate: Annotated[
        Path | None, typer.Option(help="Serve HTTPS with this PEM chain instead.")
    ] = None,
    tls_key: Annotated[Path | None, typer.Option(help="That certificate's private key.")] = None,
    demo: Annotated[
        bool, typer.Option("--demo", help="Run a small factory, in a data folder of its own.")
    ] = False,
    suite: Annotated[
        str | None, typer.Option(help="The curve of a new installation.", show_default="bls12-381")
    ] = None,
) -> None:
    """Run the web server, workers, scheduler and broker. The first run sets the installation up."""
    from seabrew_site.launcher import serve as launcher

    launcher.serve(launcher.Options(host, port, tls, tls_certificate, tls_key, demo, suite))
