"""A certified damper for a structure's two lowest modes, which follows the gains that streamid publishes.

Run each in its own terminal (docs/controllers.md):

    streamid serve
    streamid simulate truss --commands tcp://127.0.0.1:5558
    python examples/lqg_damper.py
"""

import argparse
import sys
from contextlib import suppress
from functools import partial

import msgpack
import numpy as np
import zmq

import streamid

EFFORT = 1.0
GRACE = 30.0  # seconds without a certificate; not for ever, since a mode that is kept damped can hardly be learnt


def design(model, effort=EFFORT):
    return streamid.lqg(model, modes=sorted(model.modes, key=lambda mode: mode.frequency)[:2], effort=effort)


def exchange(rig, **request):
    """One request to the simulated rig. On a real one, this is where the converters are written and read."""
    rig.send(msgpack.packb(request))
    answer = msgpack.unpackb(rig.recv())
    if not answer["ok"]:
        sys.exit(f"the rig refused: {answer['error']}")
    return answer


def close_the_loop(rig, gains, follower):
    """Damp until the rig ends, and print a line for each second."""
    about = exchange(rig)
    no_force, outputs = np.zeros(len(about["inputs"])), []  # a structure that is left alone is stable
    while True:
        sample = exchange(rig, command=follower.command(no_force).tolist())
        follower.observe(sample["u"], sample["y"])
        outputs.append(sample["y"])
        if len(outputs) >= round(1 / about["dt"]):
            seconds, rms = (sample["seq"] + 1) * about["dt"], np.sqrt(np.nanmean(np.square(np.array(outputs, float))))
            gain, certificate = gains.latest(), follower.certificate
            standing = "none yet" if gain is None else gain.reason or gain.status
            margin = "-" if certificate is None else f"{certificate.margin:.2f}"
            law = f"law {follower.state:9}  margin {margin:>5}"
            print(f"{seconds:6.0f} s  {law}  output RMS {rms:6.2f}  gain: {standing}", flush=True)
            outputs.clear()
        if sample["last"]:
            return


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rig", default="truss", help="the rig's name")
    parser.add_argument("--commands", default="tcp://127.0.0.1:5558", help="the rig's command endpoint")
    parser.add_argument("--publish", default="tcp://127.0.0.1:5556", help="the service's publish endpoint")
    parser.add_argument("--effort", type=float, default=EFFORT, help="the price of force; lower damps harder")
    parser.add_argument("--grace", type=float, default=GRACE, help="seconds that a law may run without a certificate")
    options = parser.parse_args()
    if not 0 < options.effort < np.inf:
        parser.error("--effort must be a number above 0")
    try:
        with (
            streamid.GainClient(options.rig, publish=options.publish) as gains,
            streamid.Follower(gains, partial(design, effort=options.effort), grace=options.grace) as follower,
            zmq.Context() as context,
            context.socket(zmq.REQ) as rig,
            suppress(KeyboardInterrupt),
        ):
            rig.linger, rig.rcvtimeo = 0, 10_000
            rig.connect(options.commands)
            close_the_loop(rig, gains, follower)
    except zmq.ZMQError:
        sys.exit(f"no answer from {options.commands!r}; start `streamid simulate truss --commands` on that endpoint")
    except streamid.StreamidError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
