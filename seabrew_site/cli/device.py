"""`seabrew device`: the device kit from a shell."""

import base64
import json
import logging
import math
import sys
from contextlib import suppress
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from seabrew.errors import InvalidData, TooLarge
from seabrew_site.cli import common
from seabrew_site.cli.common import AsJson

if TYPE_CHECKING:
    from seabrew.device import Device
    from seabrew.radio import RadioDevice, Received

app = typer.Typer()
device_app = typer.Typer(
    help="Act as a device: join, put and get records, and listen to a radio network.", no_args_is_help=True
)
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
Radio = Annotated[
    str | None,
    typer.Option(
        envvar="SEABREW_RADIO",
        help="Go by radio: a virtual gateway's udp://HOST:PORT, or a driver as module:factory.",
    ),
]
AnyPatience = Annotated[
    float | None,
    typer.Option(
        min=0, envvar="SEABREW_PATIENCE", help="Seconds to keep trying.", show_default="10, or 120 by radio"
    ),
]


def open_radio_device(state: Path, patience: float | None, radio: str) -> "RadioDevice":
    from seabrew.radio.device import PATIENCE, RadioDevice

    return RadioDevice(state, radio, patience=PATIENCE if patience is None else patience)


def open_device(state: Path, patience: float | None, url: str | None) -> "Device":
    from seabrew.device import Device

    return Device(state, patience=10 if patience is None else patience, url=url)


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
    radio: Radio = None,
    direct: Annotated[
        bool,
        typer.Option("--direct", help="By radio, straight to the network's consumers. It is not stored."),
    ] = False,
    patience: AnyPatience = None,
    url: Url = None,
) -> None:
    """Encrypt and upload a file, and print the record's id."""
    if radio or direct:
        _put_by_radio(
            open_radio_device(state, patience, radio or _default_air()), file, policy, topic, direct
        )
        return
    device = open_device(state, patience, url)
    print(device.put(read_payload(file), policy, topic, queue=queue))
    if queue and (waiting := len(device.queue)):
        common.say(f"The cloud is away. Records that wait for `seabrew device flush`: {waiting:,}.")


def _put_by_radio(device: "RadioDevice", file: Path, policy: str, topic: str, direct: bool) -> None:
    from seabrew.radio import Queued

    try:
        print((device.publish if direct else device.put)(read_payload(file), policy, topic))
    except Queued as error:
        print(error.record_id)
        raise


def _default_air() -> str:
    from seabrew.radio.virtual.udp import DEFAULT_AIR

    return DEFAULT_AIR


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
def flush(state: State, radio: Radio = None, patience: AnyPatience = None, url: Url = None) -> None:
    """Upload the records that `put --queue` or `put --radio` kept, and print their ids."""
    device = open_radio_device(state, patience, radio) if radio else open_device(state, patience, url)
    for record_id in device.flush():
        print(record_id)


@device_app.command()
def get(
    record_id: Annotated[str, typer.Argument(metavar="ID")],
    state: State,
    radio: Radio = None,
    patience: AnyPatience = None,
    url: Url = None,
) -> None:
    """Download and decrypt a record, and write its plaintext to stdout."""
    if radio:
        data = open_radio_device(state, patience, radio).get(record_id)
    else:
        message = open_device(state, patience, url).read(record_id)
        if message.producer_revoked:
            common.say(f"Note: its producer, {message.producer}, has been revoked since.")
        data = message.data
    sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()


@device_app.command()
def listen(
    state: State,
    radio: Radio = None,
    count: Annotated[int | None, typer.Option(min=1, help="Stop after so many readings.")] = None,
    seconds: Annotated[float | None, typer.Option(min=0, help="Stop after so long.")] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="A line of JSON each, with the data in Base64.")
    ] = False,
    patience: AnyPatience = None,
) -> None:
    """Follow the radio network's key updates, and print each direct reading that this device may read."""
    logging.basicConfig(format="%(message)s")
    logging.getLogger("seabrew.radio").setLevel(logging.INFO)
    radio = radio or _default_air()
    device = open_radio_device(state, patience, radio)
    common.say(f"{device.device.name} listens on {radio}, at key version {device.version}.")
    with suppress(KeyboardInterrupt):
        for reading in islice(device.listen(math.inf if seconds is None else seconds, woken=True), count):
            print(_line(reading, as_json), flush=True)
    if device.refused:
        common.say("Refused frames: " + ", ".join(f"{why} {n}" for why, n in device.refused.items()) + ".")


def _line(reading: "Received", as_json: bool) -> str:
    if as_json:
        return json.dumps(asdict(reading) | {"data": base64.b64encode(reading.data).decode()})
    # A reading may hold anything, and mustn't act on the terminal.
    text = reading.data.decode(errors="backslashreplace").removesuffix("\n")
    return f"{reading.topic}\t" + "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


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
def refresh(state: State, radio: Radio = None, patience: AnyPatience = None, url: Url = None) -> None:
    """Catch up with the current key version, and print it."""
    if radio:
        print(open_radio_device(state, patience, radio).catch_up())
    else:
        print(open_device(state, patience, url).refresh())
