import subprocess

import known
import numpy as np
import pytest
from scipy import signal

from streamid import Model, Observer, StreamidError, certify, identify, lqg, save_header

BEAM = known.beam()
K, S = BEAM.kalman()
INPUTS = ['"; int broken = \\', "*/ ??/\n#error 7"]
OUTPUTS = ["Kraft ü 加速度 %n", "\x007\\u0041 /* \t"]
FULL = Model(
    *(BEAM.A, BEAM.B, BEAM.C, BEAM.D, BEAM.dt),
    K=K,
    S=S,
    delay=2,
    u_offset=[1, 5e-324],
    y_offset=[3, -4],
    unused=OUTPUTS[1:],
    inputs=INPUTS,
    outputs=OUTPUTS,
    bound={"hertz": [0, 125], "radius": np.full((2, 2, 2), 0.01), "coherence": np.ones((2, 2))},
)
AMBIENT = Model([[0.5]], np.empty((1, 0)), [[2.0]], np.empty((1, 0)), 1, K=[[0.1]], delay=-2)
LAW = [[0.5]], [[1.0, 0.0]], [[2e-4], [3e-4]], [[1e-4, 0], [-3e-4, 0]]

PROGRAM = r"""
#include <stdio.h>
#include "model.h"
#include "model.h"
#include "streamid.h"

static const streamid_model model = MODEL_INITIALIZER;
static streamid_observer observer;

int main(void) {
    if (streamid_observer_init(&observer, MODEL_INPUTS, MODEL_OUTPUTS, MODEL_DT) < 0) return 1;
    if (streamid_observer_adopt(&observer, &model) < 0) return 2;
    for (int k = 0; k < 9; k++) streamid_observer_step(&observer, (double[]){k, 1}, k == 4 ? NULL : (double[]){2, k});
    for (int i = 0; i < MODEL_STATES; i++) printf("%.17g ", observer.state[i]);
    puts("");
    fwrite(model_A, 1, sizeof model_A, stderr);
#ifdef MODEL_LAW_INITIALIZER
    static const streamid_law law = MODEL_LAW_INITIALIZER;
    static streamid_controller controller;
    double u[] = {0.0 / 0.0, 0.0 / 0.0};
    if (streamid_controller_init(&controller, 2, 2, MODEL_DT) < 0) return 3;
    if (streamid_controller_adopt(&controller, &law) < 0) return 4;
    for (int k = 0; k < 9; k++) {
        streamid_controller_command(&controller, (double[]){k, 1e9}, u);
        streamid_controller_step(&controller, (double[]){k, 1e9});
    }
    printf("%.17g %.17g %.17g\n%s%s%s", u[0], u[1], law.margin, model_inputs[0], model_inputs[1], model_outputs[0]);
    fwrite(model_outputs[1], 1, 13, stdout);
#endif
    return 0;
}
"""


@pytest.mark.parametrize(("model", "controller"), [(FULL, LAW), (AMBIENT, None)])
def test_a_header_runs_the_same_observer_and_law_and_its_names_stay_text(build, tmp_path, model, controller):
    if controller:
        save_header(tmp_path / "model.h", model, controller)
    else:
        model.save(tmp_path / "model.h")
    (tmp_path / "saved.c").write_text(PROGRAM)
    done = subprocess.run([build(tmp_path / "saved.c")], capture_output=True, check=True)
    state, law, names = [*done.stdout.decode().split("\n", 2), ""][:3]

    observer, (outputs, inputs) = Observer(model), model.D.shape
    for k in range(9):
        observer.step([k, 1][:inputs], None if k == 4 else [2, k][:outputs])
    np.testing.assert_allclose(np.array(state.split(), float), observer.state, rtol=1e-9)
    assert done.stderr == model.A.tobytes()
    if controller:
        u = model.u_offset + signal.dlsim((*LAW, 1), np.c_[np.arange(9) - 3, np.zeros(9)])[1][-1]
        np.testing.assert_allclose(np.array(law.split(), float), [*u, certify(model, LAW).margin], rtol=1e-9)
        assert names == "".join(INPUTS + OUTPUTS)


def test_a_design_saves_the_header_of_its_model_and_law(tmp_path):
    design = lqg(identify(*BEAM.record(3000), BEAM.dt))
    save_header(path := tmp_path / "model.h", design.model, design)
    wanted = path.read_text()
    path.unlink()
    design.save(path)
    assert path.read_text() == wanted


def test_a_header_stands_alone_and_two_cannot_be_confused(gcc, tmp_path):
    save_header(tmp_path / "one.h", FULL, ([], [], [], np.zeros((2, 2))))
    AMBIENT.save(tmp_path / "other.H")
    (source := tmp_path / "both.c").write_text('#include "one.h"\n')
    gcc("-fsyntax-only", source)
    source.write_text('#include "one.h"\n#include "other.H"\n')
    with pytest.raises(AssertionError, match="redefin"):
        gcc("-fsyntax-only", source)


@pytest.mark.parametrize(
    ("name", "controller", "cause"),
    [
        ("model.h", ([], [], [], [[50, 0], [0, 0]]), "the controller is not safe"),
        ("model.h", ([[0.5]], [[1.0]], [[1.0]], [[0.0]]), "B is 1 x 1.*must be 1 x 2"),
        ("model.h", ([], [], [], [[np.nan, 0], [0, 0]]), "NaN"),
        ("model.h", signal.StateSpace(*LAW, dt=0.01), "0.01 s.*0.004 s"),
        ("model.h", signal.StateSpace(*LAW), "continuous"),
        ("model.h", "a law", "A, B, C, D"),
        ("model.json", LAW, "end it in .h"),
    ],
)
def test_a_controller_that_does_not_suit_is_refused_and_nothing_is_written(tmp_path, name, controller, cause):
    with pytest.raises(StreamidError, match=cause):
        save_header(tmp_path / name, FULL, controller)
    assert not list(tmp_path.iterdir())
