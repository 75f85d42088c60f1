"""`seabrew device`: the device kit from a shell."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from seabrew.errors import InvalidData, TooLarge
from seabrew_site.cli import common
from seabrew_site.cli.common import AsJson

if TYPE_CHECKING:
    from seabrew.device import Device

app = typer.Typer()
device_app = typer.Typer(help="Act as a device: join, put and get records.", no_args_is_help=True)
app.add_typer(device_app, name="device")

State = Annotated[
    Path, typer.Option(metavar="DIR", envvar="SEABREW_STATE", help="The device's state folder.")
]
Patience = Annotated[
    float,
    typer.Option(min=0, envvar="SEABREW_PATIENCE", help="Seconds to keep trying a server that is away."),
]
Url = Annotated[
    str | None, typer.Option(envvar="SEABREW_CLOUD_URL", help="The cloud's address, if it has moved.")
]


def open_device(state: Path, patience: float, url: str | None) -> "Device":
    from seabrew.device import Device

    return Device(state, patience=patience, url=url)


@device_app.command()
def join(
    token: Annotated[str, typer.Argument(help="The enrolment token, or - to read it from stdin.")],
    state: State,
    patience: Patience = 10,
) -> None:
    """Make this device's keys and enrol them. The private ones never leave the state folder."""
    from seabrew.device import Device

    device = Device.join(sys.stdin.read(1 << 16) if token == "-" else token, state, patience=patience)
    common.say(f"Joined as {device.name}, at key version {device.keyring.version}.")


@device_app.command()
def put(
    file: Annotated[Path, typer.Argument(help="The file to encrypt, or - for stdin.")],
    policy: Annotated[str, typer.Option(help='Who may read it, as "site:pisa and clearance >= 3".')],
    state: State,
    topic: Annotated[str, typer.Option(help="A label to find it by. It is not secret.")] = "",
    queue: Annotated[
        bool, typer.Option("--queue", help="If the cloud is away, keep it for `flush`.")
    ] = False,
    patience: Patience = 10,
    url: Url = None,
) -> None:
    """Encrypt and upload a file, and print the record's id."""
    device = open_device(state, patience, url)
    print(device.put(read_payload(file), policy, topic, queue=queue))
    if queue and (waiting := len(device.queue)):
        common.say(f"The cloud is away. Records that wait for `seabrew device flush`: {waiting:,}.")


def read_payload(file: Path) -> bytes:
    from seabrew.abe import MAX_PAYLOAD

    try:
        with sys.stdin.buffer if str(file) == "-" else file.open("rb") as stream:
            data = stream.read(MAX_PAYLOAD + 1)
    except OSError as error:
        raise InvalidData(f"Can't read {file}: {error.strerror}.") from None
    if len(data) > MAX_PAYLOAD:
        raise TooLarge(f"A record holds at most {MAX_PAYLOAD >> 20} MiB, and {file} is larger. Split it.")
    return data


@device_app.command()
def flush(state: State, patience: Patience = 10, url: Url = None) -> None:
    """Upload the records that `put --queue` kept, and print their ids."""
    for record_id in open_device(state, patience, url).flush():
        print(record_id)


@device_app.command()
def get(
    record_id: Annotated[str, typer.Argument(metavar="ID")],
    state: State,
    patience: Patience = 10,
    url: Url = None,
) -> None:
    """Download and decrypt a record, and write its plaintext to stdout."""
    message = open_device(state, patience, url).read(record_id)
    if message.producer_revoked:
        common.say(f"Note: its producer, {message.producer}, has been revoked since.")
    sys.stdout.buffer.write(message.data)
    sys.stdout.buffer.flush()


@device_app.command("list")
def list_records(
    state: State,
    topic: Annotated[str | None, typer.Option(help="Only this topic.")] = None,
    producer: Annotated[str | None, typer.Option(help="Only this producer's.")] = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help="Stored at or after this time.")] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Stored before this time.")] = None,
    as_json: AsJson = False,
    patience: Patience = 10,
    url: Url = None,
) -> None:
    """List the stored records, oldest first."""
    times = common.parse_time(since, "--since"), common.parse_time(until, "--until")
    entries = open_device(state, patience, url).list(topic, producer, *times)
    if as_json:
        common.print_json([asdict(entry) for entry in entries])
        return
    common.print_table(
        ("id", "stored (UTC)", "producer", "topic", "policy"),
        (
            (
                e.id,
                f"{e.stored_at:%Y-%m-%d %H:%M:%S}",
                e.producer + " (revoked)" * e.producer_revoked,
                e.topic,
                e.policy,
            )
            for e in entries
        ),
    )


@device_app.command()
def refresh(state: State, patience: Patience = 10, url: Url = None) -> None:
    """Catch up with the current key version, and print it."""
    print(open_device(state, patience, url).refresh())
