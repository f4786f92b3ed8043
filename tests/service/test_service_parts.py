"""Messages with only inputs or only outputs, through the sockets."""


def test_a_rig_without_inputs_sends_only_outputs(start):
    bench = start("[rigs.bridge]\ninputs = []\n")
    for _ in range(4):
        bench.send("bridge", bench.batch("bridge") | {"u": None})
    assert bench.wait("metrics/bridge/", samples=200)["rejected"] == 0


def test_two_devices_make_one_rig(start):
    bench = start()
    for _ in range(4):
        body = bench.batch("pair")
        t = 50 + body["seq"] * body["dt"]
        bench.send("pair", body | {"y": None, "t": t, "run": "thrusters", "seq": body["seq"] + 999})
        bench.send("pair", body | {"u": None, "t": t, "run": "sensors"})
    metrics = bench.wait("metrics/pair/", samples=200)
    assert (metrics["lost"], metrics["rejected"], metrics["seq"]) == (0, 0, 199)
