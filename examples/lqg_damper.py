"""An LQG damper for a structure's two lowest modes, designed afresh from each gain that streamid publishes.

Run each in its own terminal (docs/controllers.md):

    streamid serve
    streamid simulate truss --commands tcp://127.0.0.1:5558
    python examples/lqg_damper.py
"""

import argparse
import sys
from contextlib import suppress

import msgpack
import numpy as np
import zmq
from scipy.linalg import solve_discrete_are

import streamid

INPUT_WEIGHT = 60.0  # the price of force squared, against the modes' share of the outputs squared
FADE_IN = 0.5  # seconds
# These holds say that no better model can be had just now. The others cast doubt on the model or on the readings.
HARMLESS_HOLDS = {"uncertain", "excitation", "feedback", "frozen", "overload"}


def design(model, input_weight=INPUT_WEIGHT):
    """The LQR matrix for the two lowest modes. Weighing each by its shape makes the law the same in any basis."""
    weights = np.zeros(len(model.A))
    for mode in sorted(model.modes, key=lambda mode: mode.frequency)[:2]:
        weights[list(mode.states)] = np.sum(model.C[:, mode.states] ** 2)
    A, B, R = model.A, model.B, input_weight * np.eye(model.B.shape[1])
    P = solve_discrete_are(A, B, np.diag(weights), R)
    return np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)


class Damper:
    """Call `command` before each sample and `observe` after it."""

    def __init__(self, inputs, input_weight=INPUT_WEIGHT):
        self.inputs, self.input_weight = inputs, input_weight
        self.observer = self.feedback = None
        self.authority = 0.0  # the share of the LQG command that is applied

    def command(self, gain):
        """The force to add to the dither, given the newest gain or None."""
        if gain is not None:
            self._adopt(gain)
        # A structure left alone is stable, and one under a wrong model may not be: so let go at once.
        if gain is None or self.feedback is None or not (gain.status == "valid" or gain.reason in HARMLESS_HOLDS):
            self.authority = 0.0
            return np.zeros(self.inputs)
        self.authority = min(1.0, self.authority + gain.model.dt / FADE_IN)
        return -self.authority * self.feedback @ self.observer.forecast

    def observe(self, u, y):
        """Take the whole input that was applied, dither and limit included, and the outputs."""
        if self.observer is not None:
            self.observer.step(u, y)

    def _adopt(self, gain):
        if self.observer is None:
            self.observer = streamid.Observer(gain)
        elif not self.observer.adopt(gain):
            return
        try:
            self.feedback = design(gain.model, self.input_weight)
        except np.linalg.LinAlgError:  # an undamped pole that the inputs cannot move; the old matrix may not fit
            self.feedback = None


def exchange(rig, **request):
    """One request to the simulated rig. On a real one, this is where the converters are written and read."""
    rig.send(msgpack.packb(request))
    answer = msgpack.unpackb(rig.recv())
    if not answer["ok"]:
        sys.exit(f"the rig refused: {answer['error']}")
    return answer


def close_the_loop(rig, gains, input_weight):
    """Damp until the rig ends, and print a line for each second."""
    about = exchange(rig)
    damper, outputs = Damper(len(about["inputs"]), input_weight), []
    while True:
        gain = gains.latest()
        sample = exchange(rig, command=damper.command(gain).tolist())
        damper.observe(sample["u"], sample["y"])
        outputs.append(sample["y"])
        if len(outputs) >= round(1 / about["dt"]):
            rms = np.sqrt(np.nanmean(np.square(np.array(outputs, float))))
            standing = "none yet" if gain is None else gain.reason or gain.status
            seconds, action = (sample["seq"] + 1) * about["dt"], "on" if damper.authority else "off"
            print(f"{seconds:6.0f} s  damper {action:3}  output RMS {rms:6.2f}  gain: {standing}", flush=True)
            outputs.clear()
        if sample["last"]:
            return


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rig", default="truss", help="the rig's name")
    parser.add_argument("--commands", default="tcp://127.0.0.1:5558", help="the rig's command endpoint")
    parser.add_argument("--publish", default="tcp://127.0.0.1:5556", help="the service's publish endpoint")
    parser.add_argument("--input-weight", type=float, default=INPUT_WEIGHT, help="lower damps harder")
    options = parser.parse_args()
    if not 0 < options.input_weight < np.inf:
        parser.error("--input-weight must be a number above 0")
    try:
        with (
            streamid.GainClient(options.rig, publish=options.publish) as gains,
            zmq.Context() as context,
            context.socket(zmq.REQ) as rig,
            suppress(KeyboardInterrupt),
        ):
            rig.linger, rig.rcvtimeo = 0, 10_000
            rig.connect(options.commands)
            close_the_loop(rig, gains, options.input_weight)
    except zmq.ZMQError:
        sys.exit(f"no answer from {options.commands!r}; start `streamid simulate truss --commands` on that endpoint")
    except streamid.StreamidError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
