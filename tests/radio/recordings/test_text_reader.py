import numpy as np
import pytest

from mimo_cfo.common.errors import InputError
from tests.support.recordings import noise, replay

X = noise(2, 40)


def rows(form, header=""):
    lines = (form.format(n=n, t=n / 2e7, a=a, b=b) for n, (a, b) in enumerate(X.T.astype(complex)))
    return header + "\n".join(lines) + "\n"


def read(folder, text, encoding="utf-8", **options):
    (folder / "a.txt").write_bytes(text.encode(encoding))
    info, (block,) = replay(folder / "a.txt", **options)
    return info, block.samples


PAIRS = "{a.real},{a.imag},{b.real},{b.imag}"
FORMS = {
    "commas": rows(PAIRS),
    "blanks, as numpy.savetxt": rows("{a.real:.18e} {a.imag:.18e} {b.real:.18e} {b.imag:.18e}"),
    "tabs and CRLF": rows(PAIRS.replace(",", "\t") + "\r"),
    "decimal commas": rows(PAIRS.replace(",", ";"), "Mesure n°2\n\n").replace(".", ","),
    "quoted": rows('"{a.real}","{a.imag}","{b.real}","{b.imag}",'),
    "pandas": rows("{n}," + PAIRS, ",i0,q0,i1,q1\n"),
    "Q first": rows("{a.imag},{a.real},{b.imag},{b.real}", "Q1,I1,Q2,I2\n"),
    "I columns first": rows("{a.real},{b.real},{a.imag},{b.imag}", "re0,re1,im0,im1\n"),
    "other columns": rows("{a.real},{a.imag},7,{b.real},{b.imag},{n}", "I1,Q1,dB,I2,Q2,row\n"),
    "remarks": rows(PAIRS + ',"ok, 2"', "I1,Q1,I2,Q2,Remarks\n"),
    "a rare remark": rows(PAIRS, "I1,Q1,I2,Q2,Remarks\n").replace("\n", ",gain 3\n", 2),
    "dates first": rows("2026-12-20 12:00:{n};" + PAIRS.replace(",", ";"), "when;a;b;c;d\n"),
    "quoted decimal commas": rows('"{a.real}","{a.imag}","{b.real}","{b.imag}"').replace(".", ","),
    "complex, as NumPy": rows(" ({a.real}{a.imag:+}j)  ({b.real}{b.imag:+}j)"),
    "complex, as MATLAB": rows("{a.real}{a.imag:+}i,{b.real}{b.imag:+}i"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_columns_as_people_save_them(tmp_path, form, encoding):
    info, samples = read(tmp_path, FORMS[form], encoding, sample_rate_hz=1e6)
    np.testing.assert_array_equal(samples, X)
    assert not info.warnings


@pytest.mark.parametrize(
    "text",
    [
        rows(PAIRS, "XDelta,5e-8\nInputCenter,2.45e9\nY\n"),
        rows(PAIRS, "# sample rate = 20 MHz\n"),
        rows("{t}," + PAIRS, "Time (s),I1,Q1,I2,Q2\n"),
        rows(PAIRS + ",{t}", "I1,Q1,I2,Q2,Time\nV,V,V,V,[s]\n").replace(",", "\t"),
        rows("{t}," + PAIRS, "x-axis,1,2,3,4\nsecond,Volt,Volt,Volt,Volt\n"),
        rows("{t}," + PAIRS, "Time,A,B,C,D\n(s),,,,\n"),
        rows("{t}," + PAIRS + ",", "time (s),I1,Q1,I2,Q2,Remarks\n"),
        rows(PAIRS.replace(",", ";"), "Ch1_Clock[Hz];2.0000000E+007\n").replace(".", ","),
    ],
    ids=["Keysight", "comment", "times", "times last", "scope", "one unit", "remarks", "R&S"],
)
def test_the_rate_is_taken_from_the_header_or_the_times(tmp_path, text):
    info, samples = read(tmp_path, text)
    assert (info.sample_rate_hz, samples.shape) == (2e7, X.shape)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (rows("{a.real}"), "real-valued"),
        (rows("{a.real},{a.imag}", "magnitude,phase\n"), "magnitudes or phases"),
        (rows("{a.real};{a.imag}", "Format;polar\nA_I;A_Q\n"), "is polar"),
        (rows("{a.real};{a.imag}", "Format;real\nA;B\n"), "real-valued"),
        (rows("{a.real},{a.imag}") + "1,x\n1,2\n", "Line 41 .*'1,x'"),
        ("1,2,N/A,4\n" + rows(PAIRS), "Line 1 .*N/A"),
        (rows("{a.real},{a.imag}", "I,Q\nn/a,0.5\n"), "Line 2 .*n/a"),
        (rows("{a.real},{a.imag}", "I,Q\n,0.5\n"), "Line 2 .*',0.5'"),
        (rows("{t},{a.real},{a.imag}", "time (s),I,Q\nabout 0,1,2\n"), "Line 2 .*about"),
        (rows("{a.real},{a.imag}") + "#DIV/0!,1\n1,2\n", "Line 41 .*DIV"),
        ("1,2\n3,N/A\n" + rows("{a.real},{a.imag}"), "Line 2 .*N/A"),
        (rows("{a.real},{a.imag}", "time_s,cfo_hz\n"), "holds results"),
        ("Some 20 words\nof prose\n", "no columns of I and Q"),
    ],
    ids=lambda value: value[:20],
)
def test_other_text_is_explained(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text, sample_rate_hz=1e6)


def timed(times, title="time (s)", form="%.6E"):
    x = noise(1, len(times))[0]
    return f"{title},A,B\n" + "".join(
        f"{form % time},{value.real},{value.imag}\n" for time, value in zip(times, x, strict=True)
    )


@pytest.mark.parametrize("rate_hz", [20e6, 30.72e6, 1.92e6])
@pytest.mark.parametrize(("title", "unit_s"), [("t/s", 1), ("Time [ms]", 1e-3), ("time_µs", 1e-6)])
def test_rounded_times_give_the_round_rate(tmp_path, rate_hz, title, unit_s):
    times = (np.arange(5000) / rate_hz - 1e-3) / unit_s
    assert read(tmp_path, timed(times, title))[0].sample_rate_hz == rate_hz


TIMES = np.arange(300) / 30.72e6


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (timed(np.r_[TIMES[:50], 0, TIMES[51:]]), "jumps at line 52"),
        (timed(np.r_[TIMES[:50], np.nan, TIMES[51:]]), "jumps at line 52"),
        (timed(np.r_[TIMES[:50], TIMES[51:]]), "jumps at line 52.*rows are missing"),
        (timed(TIMES, form="%f"), "too few digits"),
        (timed(TIMES, "TIME"), "gives no unit"),
    ],
    ids=["wrong", "NaN", "missing", "coarse", "no unit"],
)
def test_times_that_give_no_rate_are_explained(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"{cause}.*`sample_rate_hz"):
        read(tmp_path, text)
    assert read(tmp_path, text, sample_rate_hz=1e6)[0].n_channels == 1
