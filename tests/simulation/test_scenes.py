"""Simulated anomalies lie where they were asked for."""

import mrad


def test_attacks_add_to_a_series(cli, data):
    cli(
        "simulate",
        "--into",
        data / "backgrounds" / "bellcore_100ms.csv",
        "--attack",
        "outage:10m:1m",
    )
    (event,) = (e for e in mrad.detect(mrad.read("simulated.csv")).events if e.kind == "outage")
    assert (event.start_bin, event.end_bin) == (6000, 6600)
