"""Each layout holds the same walk: Anna goes from (1, 2) to (2, 2.5) in the first second."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isac.drivers import InputError
from isac.testbed.formats.truth_file import read_truth_file

PLAIN = "time_s,person,x_m,y_m\n0,anna,1,2\n1,anna,2,2.5\n"
MOTIVE = """\
Format Version,1.23,Take Name,t,Export Frame Rate,2.0,Length Units,Millimeters

,Type,Rigid Body,Rigid Body,Rigid Body,Rigid Body,Rigid Body,Marker,Marker,Marker
,Name,Anna,Anna,Anna,Anna,Anna,Unlabeled 7,Unlabeled 7,Unlabeled 7
,ID,1,1,1,1,1,2,2,2
,,Rotation,Position,Position,Position,Mean Marker Error,Position,Position,Position
Frame,Time (Seconds),X,X,Y,Z,,X,Y,Z
0,0.0,0.7,1000.0,1200.0,-2000.0,0.1,5,5,5
1,0.5,,,,,,5,5,5
2,1.0,0.7,2000.0,1200.0,-2500.0,0.1,5,5,5
"""
NEXUS = """\
Devices
1000
,,Plate
Frame,Sub Frame,Fz
,,N
1,0,700

Trajectories
2
,,Anna:LSHO,,,Anna:RSHO,,,*3,,
Frame,Sub Frame,X,Y,Z,X,Y,Z,X,Y,Z
,,mm,mm,mm,mm,mm,mm,mm,mm,mm
1,0,800,2000,1400,1200,2000,1400,9,9,9
2,0,,,,,,,9,9,9
3,0,1800,2500,1400,2200,2500,1400,9,9,9
"""
TRACKER = """\
Objects
1
,,Global Angle Anna:Anna,,,,,
Frame,Sub Frame,RX,RY,RZ,TX,TY,TZ
,,rad,rad,rad,mm,mm,mm
1,0,0.1,0.1,0.1,1000,2000,1400
2,0,0.1,0.1,0.1,2000,2500,1400
"""
QUALISYS = """\
NO_OF_FRAMES|3
FREQUENCY|2
MARKER_NAMES|Anna_head
Frame|Time|Anna_head X|Anna_head Y|Anna_head Z
1|0.0|1000.000|2000.000|1700.000
2|0.5|0.000|0.000|0.000
3|1.0|2000.000|2500.000|1700.000
""".replace("|", "\t")


def read(tmp_path, text, **options):
    (tmp_path / "truth.csv").write_text(text)
    return read_truth_file(tmp_path / "truth.csv", **options)


@pytest.mark.parametrize(
    "text",
    [
        *(PLAIN, MOTIVE, NEXUS, TRACKER, QUALISYS),
        "Walk 3\n\nY [cm];X [cm];Time (ms);Name\n250;200;1000;Anna\n;;;\n200;100;0;anna\nMean;;;",
        "time;id;x;y\ns;;m;m\n0,0;Anna;1,0;2,0\n0,5;Anna;NaN;NaN\n1,0;Anna;2,0;2,5\n",
        "t_s,Anna x (mm),Anna y (mm),vel_x,vel_y\n0,1000,2000,7,7\n1,2000,2500,7,7\n",
        "time_ms;id;x_mm;y_mm\n0;Anna;1 000;2 000\n1\u00a0000;Anna.;2 000;2 500\n",
        "Time,Person,PosX_m,PosY_m,x_std_m\n0:00:00,Anna,1,2,9\n0:00:01,Anna,2,2.5,9\n",
        "utc,person,x_m,y_m\n2026-03-04 10:15:01,anna,1,2\n2026-03-04T11:15:02+01:00,anna,2,2.5\n",
    ],
)
def test_each_layout_gives_the_same_walk(tmp_path, text):
    truth = read(tmp_path, text)
    assert (truth.names, truth.span_s) == (("anna",), (0, 1))
    assert truth.places_m(np.array([0, 0.5])).ravel() == pytest.approx([1, 2, 1.5, 2.25])


def test_axes_and_people_can_be_chosen(tmp_path):
    text = "time_s,id,x_m,y_m,z_m\n0,1,1,1.2,-2\n3,1.0,2,1.2,-5\n0,array,0,1,0\n3,array,0,1,0\n"
    truth = read(tmp_path, text, axes="x,-z", people=["1"])
    assert truth.places_m(np.array([3.0])).tolist() == [[[2, 5]]]
    with pytest.raises(InputError, match="z is not the height"):
        read(tmp_path, text)


def rows(time_scale=1, place_scale=1):
    walk = (f"{0.04 * n * time_scale:g},1,{0.04 * n * place_scale:g},0" for n in range(30))
    return "\n".join(["time_s,person,x_m,y_m", *walk])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PLAIN.replace("x_m", "x"), "x: its unit is not clear"),
        (PLAIN.replace("time_s", "time"), "time: its unit is not clear"),
        (rows(place_scale=1000), "millimetres"),
        (rows(time_scale=1000), "milliseconds"),
        (PLAIN.replace("2.5", "2,5"), "line 3 has 5 cells"),
        (PLAIN.replace("2.5", "two"), "line 3: y_m"),
        (PLAIN.replace(",2.5", ""), "line 3: has half a position"),
        (PLAIN.replace("1,anna", "1,"), "line 3: person"),
        (PLAIN.replace("1,anna", "0,anna"), "two positions"),
        ("time_s;x_mm;y_mm\n0;950;5\n1;1,050;5\n", "thousands"),
        ('time_s,x_mm,y_mm\n0,"1,000",5\n1,"1,050",5\n', "x_mm: .*thousands"),
        ("time_ms;x_mm;y_mm\n1.000;1.000;2.000\n2.000;2.000;2.500\n", "time_ms: .*thousands"),
        ("time,x_m,y_m\n2026-03-04 10:15:01,1,2\n", "time zone"),
        ("0,1,1,2\n1,1,2,2.5\n", "no line names the columns"),
        (NEXUS.replace(",800,", ",-2800,").replace(",1800,", ",-1800,"), "metres apart"),
    ],
)
def test_what_is_not_clear_is_refused_with_its_cause(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)


def test_headings_alone_are_an_empty_room(tmp_path):
    assert read(tmp_path, PLAIN.splitlines()[0]).places_m(np.zeros(2)).shape == (2, 0, 2)


@given(st.sampled_from([PLAIN, MOTIVE, NEXUS, QUALISYS]), st.data())
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, text, data):
    start = data.draw(st.integers(0, len(text)))
    end = start + data.draw(st.integers(0, 40))
    damaged = text[:start] + data.draw(st.text('0.,;:-e\n\t"xZ', max_size=4)) + text[end:]
    try:
        truth = read(tmp_path_factory.getbasetemp(), damaged)
    except InputError:
        return
    assert truth.places_m(np.zeros(1)).shape == (1, len(truth.names), 2)
