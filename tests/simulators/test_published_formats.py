"""SeQUeNCe's and SNDlib's files."""

import json

import pytest

from qnetopt import InputError
from qnetopt.simulators.topology import Topology
from tests.helpers import write

ROUTERS = [{"name": name, "type": "QuantumRouter", "seed": 0, "memo_size": 40} for name in "abc"]
FIBRES = [{"node1": a, "node2": b, "distance": 1000, "attenuation": 2e-4} for a, b in ("ab", "bc")]
PLACES = {"A": (0, 60), "B": (2, 60), "C": (2, 61)}  # longitude first


def graph(text, name):
    return Topology.parse({"file": str(write(name, text))}).build()


def sequence(**keys):
    return graph(json.dumps({"nodes": ROUTERS, "qconnections": FIBRES} | keys), "net.json")


def test_a_table_of_round_trips(caplog):
    table = {"type": "RT", "labels": list("cba"), "table": [[0, 4e11, 0], [2e11, 0, 6e9], [0, 6e9, 0]]}
    assert sequence(cchannels_table=table).delays_ms == {(2, 1): 200, (1, 2): 100, (0, 1): 3, (1, 0): 3}
    assert not caplog.text
    with pytest.raises(InputError, match="Only RT"):
        sequence(cchannels_table=table | {"type": "one way"})


def test_channels_that_lead_straight_to_a_router():
    channels = [
        {"source": a, "destination": b, "distance": m} for a, b, m in [("a", "b", 1e3), ("c", "b", 2e3)]
    ]
    found = sequence(qconnections=[], qchannels=channels)
    assert (found.edges, found.km) == ([(0, 1), (1, 2)], [1, 2])


@pytest.mark.parametrize(
    ("channel", "ms"),
    [
        ({"delay": 5e8}, 0.5),
        ({"delay": -1, "distance": 2e4}, 0.11),
        ({"delay": 0, "distance": 2e4}, 0.11),
        ({}, 0.015),
    ],
)
def test_a_channel_without_a_delay_takes_its_length_and_10_microseconds(channel, ms):
    delays = sequence(cconnections=[{"node1": "a", "node2": "b"} | channel]).delays_ms
    assert delays == pytest.approx({(0, 1): ms, (1, 0): ms})


def test_keys_that_would_matter_are_named(caplog):
    sequence(
        stop_time=1e12,
        templates={"t": {}},
        qconnections=[FIBRES[0] | {"attenuation": 1e-3}],
        is_parallel=False,
    )
    assert "stop_time, templates and qconnections.attenuation would change a result" in caplog.text


def test_sndlib_in_both_formats():
    nodes = "".join(f"  {name} ( {x} {y} )\n" for name, (x, y) in PLACES.items())
    native = f"?SNDlib native format; type: network\nNODES (\n{nodes})\n# (links)\nLINKS (\n"
    native += "  L1 ( A B ) 0.0 0.0 0.0 0.0 ( 40.0 3290.0 )\n  L2 ( B C ) 0.0 0.0 0.0 0.0 ( )\n)\n"
    native += "DEMANDS (\n  D ( A C ) 1 34.0 UNLIMITED\n)\n"
    xml = '<?xml version="1.0" encoding="ISO-8859-1"?><network xmlns="http://sndlib.zib.de/network">'
    xml += '<networkStructure><nodes coordinatesType="geographical">'
    xml += "".join(
        f'<node id="{n}"><coordinates><x>{x}</x><y>{y}</y></coordinates></node>'
        for n, (x, y) in PLACES.items()
    )
    links = [f"<link><source>{a}</source><target>{b}</target></link>" for a, b in ("AB", "BC")]
    xml += f"</nodes><links>{''.join(links)}</links></networkStructure>"
    xml += "<demands><demand><source>A</source><target>C</target></demand></demands></network>"
    for found in (graph(native, "net.txt"), graph(xml, "net.xml")):
        assert (found.nodes, found.edges) == (["A", "B", "C"], [(0, 1), (1, 2)])
        assert found.km == pytest.approx([111.2, 111.2], abs=0.1)  # two degrees at 60° north, and one
    assert graph(xml.replace("geographical", "pixel"), "net.xml").km == [None, None]


def test_a_self_loop_in_a_file_is_left_out_with_a_note(caplog):
    nodes = "".join(f'node [ id {i} label "{name}" ]' for i, name in enumerate("ABC"))
    edges = "".join(f"edge [ source {a} target {b} ]" for a, b in ("01", "11", "12"))
    assert graph(f"graph [ {nodes} {edges} ]", "net.gml").edges == [(0, 1), (1, 2)]
    assert "the self-loop at B" in caplog.text
