"""The workbench, driven by the messages that a browser sends to ipywidgets 7 or 8."""

import ast
import html
import io
import pickle
import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import rcp_lib as rcp
import rcp_toolbox
from rcp_lib.messages import Note
from rcp_lib.widgets import Screen
from rcp_lib.workbench import Workbench
from rcp_toolbox.models.describe import measured
from rcp_toolbox.records.files.notes import Kind
from rcp_toolbox.workbench import wording
from rcp_toolbox.workbench.form import FIELDS, FOLDED, LABELS
from rcp_toolbox.workbench.wording import reworded

matplotlib.use("agg")

EXAMPLE = Path(__file__).parents[1] / "notebooks" / "data" / "heater_simulated.csv"
COLUMNS = {"input": "u", "output": "y", "time": "t"}


def step_test(gain=2.0, names=("t", "u", "y")):
    """A step from 1 to 2 at t = 5, through a lag of 8 and a delay of 3.5, in closed form."""
    t = np.arange(60.0)
    y = 20 + gain * (1 - np.exp(-np.maximum(t - 8.5, 0) / 8))
    y += 0.005 * np.random.default_rng(0).standard_normal(60)
    return pd.DataFrame(dict(zip(names, (t, 1.0 + (t >= 5), y.round(4)), strict=True)))


def csv(frame, **options):
    return frame.to_csv(index=False, **options).encode()


def upload(bench, content, name="log.csv"):
    file = {"name": name, "type": "", "size": len(content)}
    content = memoryview(content)
    if isinstance(bench.upload.value, tuple):  # ipywidgets 8
        state = {"value": [file | {"content": content, "last_modified": 0}]}
    else:
        state = {"metadata": [file], "data": [content], "_counter": bench.upload._counter + 1}
    bench.upload.set_state(state)


def choose(bench, **settings):
    for name, value in settings.items():
        bench.controls[name].value = value


def identify(bench, **settings):
    choose(bench, **settings)
    bench.identify_button.click()
    return bench.model


def offered(bench, name):
    return [value for _, value in bench.controls[name].options][1:]


def said(box):
    return html.unescape(box.value)


def unfolded(bench):
    places = zip(FOLDED, bench.form.options.children, strict=True)
    return {name for name, place in places if place.layout.display is None}


def marked(bench):
    return {name for name, each in bench.controls.items() if "rcp-called" in each._dom_classes}


def repeated(bench):
    """Run the lines on show, and return their variables."""
    names = {}
    exec(html.unescape(re.sub("</?pre>", "", bench.listing.value)), names)
    return names


def shows_no_model(bench):
    shown = bench.summary.value or bench.image.value or bench.result.layout.display != "none"
    return not (bench.model or bench.simple or bench.tuning or bench.code or shown)


@pytest.fixture
def figures(tmp_path, monkeypatch):
    """The figures that were handed in. For speed none is rendered, and a model's are blank."""
    monkeypatch.chdir(tmp_path)
    for owner in (rcp.Model, rcp.MultiModel, rcp.Tuning):
        monkeypatch.setattr(owner, "plot", lambda *_: Figure())
    handed = []
    monkeypatch.setattr(Screen, "show", lambda _, figure: handed.append(figure) or b"\x89PNG")
    return handed


@pytest.fixture
def bench(figures):
    """A workbench that shows the model of an uploaded file."""
    bench = Workbench()
    upload(bench, csv(step_test()))
    assert identify(bench, **COLUMNS, order=1)
    return bench


def test_an_upload_gives_the_plant_its_table_and_its_plot(bench):
    found = bench.model.gain, *bench.model.time_constants, bench.model.delay
    assert found == pytest.approx((2, 8, 3.5), rel=0.02)
    assert str(bench.model) in said(bench.summary)
    assert "ΔBIC" in bench.summary.value
    assert bytes(bench.image.value).startswith(b"\x89PNG")
    assert bench.result.layout.display is None
    assert bench.message.value == ""


def test_a_quoted_path_and_presets_give_the_shipped_heater():
    bench = Workbench(f' "{EXAMPLE}" ', input="Heater (%)", output="Temperature (°C)", dt=3, u0=20)
    model = identify(bench)
    assert (model.gain, *model.time_constants) == pytest.approx((0.6, 140, 35), rel=0.05)


@pytest.mark.parametrize("settings", [{"input": "Cooler"}, {"colour": 1}, {"order": 0}])
def test_a_wrong_preset_lists_the_choices(settings):
    with pytest.raises(ValueError, match="among"):
        Workbench(EXAMPLE, **settings)


def test_the_typed_numbers_and_the_order_reach_the_model(bench):
    upload(bench, csv(step_test()[5:]))
    assert identify(bench, input="u", output="y", dt="2") is None
    assert "“Resting input”" in said(bench.message)
    assert marked(bench) == unfolded(bench) == {"u0"}
    model = identify(bench, u0="1", y0=" 20 ", order=2, time_unit="min")
    assert (model.u0, model.y0, model.dt, model.order) == (1, 20, 120, 2)


@pytest.mark.parametrize("content", [csv(step_test(gain=5)), b"", b"%PDF-1.7", bytes(range(256))])
def test_a_new_file_takes_the_model_and_the_settings_away(bench, content):
    identify(bench, u0="1", decimal=".")
    upload(bench, content)
    assert shows_no_model(bench)
    assert not any(each.value for name, each in bench.controls.items() if name not in COLUMNS)
    assert not unfolded(bench) and bench.controls["decimal"].label == "automatic"
    readable = content.startswith(b"t,u,y")
    assert offered(bench, "input") == ["t", "u", "y"] * readable
    assert bool(bench.message.value) != readable


@pytest.mark.parametrize("setting", [{"order": 2}, {"u0": "0"}, {"time": None}, {"separator": ";"}])
def test_a_changed_setting_takes_the_model_away(bench, setting):
    choose(bench, **setting)
    assert shows_no_model(bench)


def test_the_latest_of_path_and_upload_counts(bench):
    Path("other.csv").write_bytes(csv(step_test(gain=5)))
    bench.path.value = "other.csv"
    assert shows_no_model(bench)
    assert identify(bench, **COLUMNS, order=1).gain == pytest.approx(5, rel=0.02)
    upload(bench, csv(step_test()))  # the very file that was uploaded before
    assert bench.path.value == ""
    assert identify(bench, **COLUMNS, order=1).gain == pytest.approx(2, rel=0.02)


def test_a_missing_file_is_a_sentence_and_is_found_once_it_exists(bench):
    bench.path.value = "late.csv"
    assert shows_no_model(bench)
    assert "Cannot read 'late.csv'" in said(bench.message)
    Path("late.csv").write_bytes(csv(step_test()))
    bench.identify_button.click()
    assert offered(bench, "output") == ["t", "u", "y"]


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ({"input": None}, "Choose the input"),
        ({"output": "u"}, "both the input and the output"),
        ({"time": None}, "interval is unknown"),
        ({"dt": "0"}, "“Sample interval” is 0"),
        ({"u0": "1,5"}, "“Resting input” is '1,5'"),
        ({"u0": "1 2"}, "“Resting input” has 2 numbers, not 1."),
        ({"y0": "nan"}, "“Resting output” is nan"),
        ({"max_order": "2.5"}, "whole number"),
        ({"start": "x"}, "“From” is 'x'"),
        ({"start": "40", "end": "20"}, "ends before it starts"),
        ({"end": "1e9"}, "outside the record"),
        ({"encoding": "klingon"}, "klingon"),
    ],
)
def test_a_refusal_is_a_sentence(bench, setting, words):
    identify(bench, **setting)
    assert shows_no_model(bench)
    assert words in said(bench.message)


def test_without_a_file_the_buttons_say_what_to_do():
    bench = Workbench()
    bench.identify_button.click()
    bench.save_button.click()
    assert "Upload a file" in said(bench.message)
    assert "Identify a model" in said(bench.receipt)


def test_warnings_of_reader_and_model_are_sentences_every_time(bench, recwarn):
    frame = step_test()
    frame["y"] = np.random.default_rng(1).standard_normal(60).astype(object)
    frame.loc[30, "y"] = "Bad"
    upload(bench, csv(frame))
    for _ in range(2):
        assert identify(bench, **COLUMNS, order=1)
        assert "1 missing output sample" in said(bench.message)
        assert all(reworded(each)[0] in said(bench.message) for each in bench.model.warnings)
        assert "rcp-warning" in bench.message.value and "step 3" in bench.tuner.message.value
    assert not [each for each in recwarn if each.category in (rcp.RecordWarning, rcp.ModelWarning)]


def test_each_sheet_has_its_own_columns(bench):
    book = io.BytesIO()
    with pd.ExcelWriter(book) as writer:
        step_test().to_excel(writer, sheet_name="First", index=False)
        step_test(-3, "tuz").to_excel(writer, sheet_name="Second", index=False)
    upload(bench, book.getvalue(), "log.xlsx")
    assert offered(bench, "sheet") == ["First", "Second"]
    choose(bench, **COLUMNS, sheet="Second")
    assert offered(bench, "output") == ["t", "u", "z"]
    assert [bench.controls[name].value for name in COLUMNS] == ["u", "z", "t"]
    assert identify(bench, output="z", order=1).gain == pytest.approx(-3, rel=0.02)


def test_nothing_typed_for_one_sheet_reaches_the_next(bench):
    book = io.BytesIO()
    with pd.ExcelWriter(book) as writer:
        step_test()[["u", "y"]].to_excel(writer, sheet_name="Rows", index=False)
        (step_test() * [5, 1, 1]).to_excel(writer, sheet_name="Timed", index=False)
    upload(bench, book.getvalue(), "log.xlsx")
    model = identify(bench, dt="1", time_unit="s", u0="1", delay="3.5", order=1)
    assert model.time_constants == pytest.approx([8], rel=0.02)
    choose(bench, sheet="Timed")
    assert "The new “Sheet” cleared “Sample interval”, “Time unit”, " in said(bench.message)
    assert bench.form.given(FIELDS) == COLUMNS | {"sheet": "Timed"}
    assert identify(bench, order=1).time_constants == pytest.approx([40], rel=0.02)


@pytest.mark.parametrize(
    ("change", "gone"),
    [({"input": "t"}, "u0"), ({"output": "t"}, "y0"), ({"time_unit": "min"}, "delay")],
)
def test_a_level_goes_with_its_signal_and_a_time_with_its_clock(bench, change, gone):
    typed = {"u0": "1", "y0": "20", "delay": "3.5"}
    choose(bench, **typed, **change)
    assert set(bench.form.given(typed)) == set(typed) - {gone}
    assert f"cleared “{LABELS[gone]}”." in said(bench.message)


def test_a_file_with_one_signal_is_called_so(bench):
    upload(bench, csv(step_test()[["t", "y"]]))
    assert "Problem.</b> The file has only one signal, 'y'" in said(bench.message)
    assert "Choose the input" not in said(bench.message)


def test_too_large_an_upload_takes_the_model_away_and_renews_the_button(bench):
    stuck = bench.upload
    bench.uploader.herald.set_state({"files": [{"name": "big.csv", "size": 12_300_000}]})
    assert shows_no_model(bench) and "'big.csv' has 12.3 MB" in said(bench.message)
    assert bench.upload is not stuck and bench.uploader.children == (bench.upload,)
    # A server with a higher limit delivers the file after all, through the old button.
    upload(SimpleNamespace(upload=stuck), csv(step_test(gain=5)), "big.csv")
    assert bench.upload is stuck and not bench.message.value
    assert identify(bench, order=1).gain == pytest.approx(5, rel=0.02)


@pytest.mark.parametrize("exists", [False, True])
def test_a_double_click_on_save_says_saved(bench, exists):
    if exists:
        Path("model.json").write_text("old")
    bench.overwrite.value = exists
    bench.save_button.click()
    bench.save_button.click()
    assert "Saved" in said(bench.receipt) and "exists" not in said(bench.receipt)
    assert rcp.load_model("model.json").gain == bench.model.gain


def test_long_names_leave_room_for_the_numbers(bench):
    names = [f"Plant/Area 51/Reactor 2/{tag}/Analog.Value (engineering units)" for tag in "uyz"]
    frame = step_test(names=("t", *names[:2])).assign(**{names[2]: step_test(gain=-1)["y"]})
    upload(bench, csv(frame))
    model = identify(bench, input=names[0], output=names[1], order=1)
    assert str(model).splitlines()[1].startswith("  G(s) = ")
    bench.form.set("output", names[1:])
    lines = str(identify(bench, order=2)).splitlines()
    assert f"  output 2 is {names[2]}" in lines
    assert max(len(line) for line in lines if "±" in line) < 50


@pytest.mark.parametrize(
    ("value", "error", "scale", "shown"),
    [
        (0.0, 5e-85, 1.0, "0 s"),
        (3e-17, 2e-12, 1.0, "0 s"),
        (0.0, 5e-9, 1e-6, "0 ± 5.0e-09 s"),
        (2.5e-8, 5e-9, 1e-6, "2.50e-08 ± 5.0e-09 s"),
        (-1e-5, 0.02, 0.0, "0.000 ± 0.020 s"),
    ],
)
def test_a_zero_reads_as_a_zero(value, error, scale, shown):
    assert measured(value, error, "s", scale) == shown


def test_the_readers_options_settle_an_ambiguity(bench):
    frame = step_test(names=("t", "u", "Выход"))
    frame = (frame * [1, 1, 1000]).astype(int)  # no other column shows the decimal mark
    frame["u"] = np.where(frame["u"] > 1, "1,998", "998")
    upload(bench, frame.to_csv(index=False, sep="\t").encode("cp1251"))
    choose(bench, encoding="cp1251", separator="tab")
    assert identify(bench, input="u", output="Выход", dt="1", order=1) is None
    assert "decimal" in said(bench.message)
    assert identify(bench, decimal=".").gain == pytest.approx(2, rel=0.02)


def test_text_from_a_file_stays_plain():
    bench = Workbench()  # with the real plot, whose labels would fail as mathematics
    names = "t", r"<b>u</b> $\frac$", "y_1 & $x^$"
    upload(bench, csv(step_test(names=names)), "<i>$a_b$.csv")
    assert identify(bench, time="t", input=names[1], output=names[2], order=1)
    assert html.escape(f"{names[1]} -> {names[2]}") in bench.summary.value
    assert "&lt;i&gt;$a_b$.csv" in bench.title.value
    assert "<b>u" not in bench.listing.value + bench.tuner.settings.value + bench.view.formula.value
    identify(bench, output=names[1])
    assert "&lt;b&gt;" in bench.message.value
    assert "<b>u" not in bench.message.value


def test_saving_overwrites_only_when_told_to_and_only_once(bench):
    bench.save_button.click()
    assert rcp.load_model("model.json").gain == bench.model.gain
    assert "Saved" in said(bench.receipt)
    for ticked in (False, True, False):
        Path("model.json").write_text("precious")
        if ticked:
            bench.overwrite.value = True
        bench.save_button.click()
        assert (Path("model.json").read_bytes() == b"precious") != ticked
        assert ("exists" in said(bench.receipt)) != ticked


@pytest.mark.parametrize(
    ("target", "words"),
    [
        ("./log.csv", "record itself"),
        ("log.csv/", "folder"),
        ("no/../log.csv", "Cannot write"),
        ("no/model.json", "Cannot write"),
        (" ", "name a file"),
    ],
)
def test_a_bad_target_is_a_sentence_and_harms_nothing(bench, target, words):
    Path("log.csv").write_bytes(content := csv(step_test()))
    bench.path.value = "log.csv"
    model = identify(bench, **COLUMNS, order=1)
    bench.target.value, bench.overwrite.value = target, True
    bench.save_button.click()
    assert words in said(bench.receipt)
    assert bench.model is model
    assert [each.read_bytes() for each in Path().iterdir()] == [content]


@pytest.mark.parametrize("target", ["log.csv", "./log.csv", "data/log.csv", "data/../log.csv"])
def test_a_file_with_the_uploaded_records_name_is_never_replaced(bench, target):
    Path("data").mkdir()
    Path(target).write_bytes(content := csv(step_test()))
    bench.target.value, bench.overwrite.value = target, True
    bench.save_button.click()
    assert "record itself" in said(bench.receipt)
    assert Path(target).read_bytes() == content


def test_a_file_is_drawn_at_once_with_its_columns_proposed(figures):
    bench, frame = Workbench(), step_test(names=("Time (min)", "a", "b"))
    frame.loc[30, "b"] = -999
    upload(bench, csv(frame.iloc[:, ::-1]))
    assert [bench.controls[name].value for name in COLUMNS] == ["a", "b", "Time (min)"]
    output, held = figures[-1].axes
    assert output.get_title("left").startswith("OUTPUT:  b") and output.get_ylim()[0] > 19
    assert held.get_xlabel() == "time (min)"
    assert not unfolded(bench)
    assert len(bench.upload.value) == 1  # the button's counter
    bench.path.value = "other.csv"
    assert len(bench.upload.value) == 0


def test_an_interval_takes_the_place_of_the_time_and_its_unit_reaches_the_axes(bench, figures):
    choose(bench, start="3", dt="2")
    assert (bench.controls["time"].value, bench.controls["start"].value) == (None, "")
    assert "one every 2 time units. Choose the “Time unit”" in bench.signals.caption.value
    choose(bench, time_unit="s")
    assert figures[-1].axes[-1].get_xlabel() == "time (s)"
    assert identify(bench).time_unit == bench.tuning.time_unit == "s"
    choose(bench, time="t")
    assert bench.controls["dt"].value == ""


def test_a_message_unfolds_its_control_and_the_control_settles_it(bench):
    upload(bench, csv(step_test().astype({"t": int, "u": int}), float_format="%.3f", decimal=","))
    assert "Choose the “Decimal mark”." in said(bench.message)
    assert marked(bench) == unfolded(bench) == {"decimal"}
    choose(bench, decimal=",")
    assert (marked(bench), unfolded(bench), bench.message.value) == (set(), {"decimal"}, "")
    assert identify(bench, order=1).gain == pytest.approx(2, rel=0.02)
    bench.form.unfold.value = True
    assert unfolded(bench) == set(FOLDED)


def test_the_slider_the_boxes_and_the_shade_agree(bench):
    bench.signals.slider.value = 2, 59
    assert shows_no_model(bench)
    assert (bench.controls["start"].value, bench.controls["end"].value) == ("2", "")
    assert bench.signals.shade.value.count("<span") == 1
    model = identify(bench, end="29.5")
    assert bench.signals.slider.value == (2, 29.5)
    assert "left: 52.50%; width: 45.50%" in bench.signals.shade.value  # half of the axes
    assert len(model.records[0]) == 28


def test_the_resting_input_is_that_before_the_chosen_part(bench):
    assert identify(bench, start="5") is None
    assert identify(bench, u0="1").gain == pytest.approx(2, rel=0.02)


def test_a_plot_with_another_origin_of_time_says_so(bench):
    assert identify(bench, start="2") and "start of the chosen range" in bench.view.caption.value
    assert identify(bench, start="", end="50") and not bench.view.caption.value


def test_a_model_is_never_shown_twice_and_a_simpler_one_explains_its_errors(figures):
    bench = Workbench(EXAMPLE)
    model, view = identify(bench), bench.view
    assert (model.order, bench.simple.order) == (2, 1)
    assert view.simple_formula.value and "errors are its own" in said(view.remark)
    for lags in (2, 3):
        view.lags.value = lags
        assert not view.simple_formula.value and "already this simple" in said(view.remark)
        assert (bench.simple.stderr["delay"], bench.simple.fit_lost) == (model.stderr["delay"], 0)
        assert "simplified" not in bench.code


@pytest.mark.filterwarnings("ignore::rcp_lib.ModelWarning")
def test_a_model_with_a_zero_is_simplified_even_to_its_own_order(bench):
    frame = step_test()
    frame["y"] += np.expm1(-np.maximum(frame["t"] - 8.5, 0) / 2)  # it first goes the wrong way
    upload(bench, csv(frame))
    bench.view.lags.value = 2
    assert len(identify(bench, **COLUMNS, order=2, zeros=1).zeros) == 1
    assert bench.view.simple_formula.value and len(bench.simple.zeros) == 0


def test_the_controller_follows_its_slider_and_the_model_stays(bench):
    model, before = bench.model, bench.tuning.kp
    bench.tuner.robustness.value = 2
    assert bench.model is model and bench.tuning.kp == model.pid("PI", 2).kp > before
    assert bench.tuner.robustness.description == "Peak sensitivity Ms"
    assert bench.tuning.margins.ms == pytest.approx(2, abs=0.01)
    assert f"Kp = {bench.tuning.kp:.3g}" in bench.tuner.settings.value


@pytest.mark.filterwarnings("ignore::rcp_lib.ModelWarning")
def test_an_unstable_plant_keeps_its_model_and_the_slider_reaches_what_is_asked(bench):
    frame = step_test()[:40].copy()
    frame["y"] = np.expm1(np.maximum(frame["t"] - 10, 0) / 10)
    Path("log.csv").write_bytes(csv(frame))
    bench.path.value = "log.csv"
    assert identify(bench, order=1) and not (bench.simple or bench.tuning)
    assert "“Zeros” set to 0" in said(bench.view.message) and "zeros" in unfolded(bench)
    assert "“Peak sensitivity Ms” of 1.6. The least within reach" in said(bench.tuner.message)
    bench.tuner.robustness.value = 10
    assert repeated(bench)["tuning"].robustness == 10


@pytest.mark.filterwarnings("ignore::rcp_lib.ModelWarning")
def test_the_lines_of_python_repeat_everything(bench):
    name, names = "it's <a> log.csv", ("t", "u'\\", 'y"&amp;')
    Path(name).write_bytes(content := csv(step_test(names=names), sep=";", decimal=","))
    upload(bench, content, name)
    choose(bench, dt="0.5", time_unit="min", decimal=",", start="60", end="1500", u0="1")
    model = identify(bench, order=2, zeros=0, integrating=False, max_delay="300", keep_all=True)
    bench.view.lags.value = 2
    bench.view.lags.value, bench.tuner.kind.value, bench.tuner.robustness.value = 1, "PID", 1.85
    bench.save_button.click()
    saved = Path("model.json").read_bytes()
    Path("model.json").unlink()
    again = repeated(bench)
    assert Path("model.json").read_bytes() == saved
    assert (str(again["model"]), len(again["record"])) == (str(model), 49)
    assert str(again["simple"]) == str(bench.simple) and bench.simple.order == 1
    assert str(again["tuning"]) == str(bench.tuning) and bench.tuning.robustness == 1.85


def test_several_outputs_give_one_model_and_advice_in_place_of_a_controller(figures):
    step_test().assign(z=step_test(gain=-1)["y"]).to_csv("two.csv", index=False)
    bench = Workbench("two.csv", input="u", output=["y", "z"], max_order=2, y0=[20, 20])
    assert identify(bench).gain.ravel() == pytest.approx([2, -1], rel=0.02)
    assert str(repeated(bench)["model"]) == str(bench.model)
    assert bench.tuning is None and "one input to one output" in said(bench.tuner.message)
    second, _ = bench.form.more["output"].children
    second.index = 0
    assert shows_no_model(bench) and len(bench.form.more["output"].children) == 1
    assert isinstance(identify(bench, y0=""), rcp.Model)


@pytest.mark.parametrize(
    ("note", "in_python", "in_the_form", "called"),
    [
        (Note("{Pass} {DT_FLAG}."), "Pass dt (--dt).", "Use “Sample interval”.", "dt"),
        (Note("{MAX_DELAY}"), "max_delay", "“Longest dead time”", "max_delay"),
        (Note("{U0_ARGUMENT}"), "u0=… (--u0)", "“Resting input”", "u0"),
        (Note("{ZEROS_GIVEN}", zeros=0), "zeros=0", "“Zeros” set to 0", "zeros"),
        (Note("{name:argument} is 0", name="end"), "end is 0", "“To” is 0", "end"),
        (Note("{name:argument} is 0", name="level"), "level is 0", "level is 0", ""),
        (Note("{GIVE_BYTES:pass bytes}"), "pass bytes", "upload the file", ""),
        (
            Note("{KEEP_ALL_ON}"),
            "keep_all=True (--keep-all)",
            "“Keep every reading” ticked",
            "keep_all",
        ),
        (
            Note("{DAY_FIRST_GIVEN}", day_first=False),
            "day_first=False",
            "“Date order” set to month first",
            "day_first",
        ),
    ],
)
def test_a_term_is_an_argument_in_python_and_a_control_in_the_form(
    note, in_python, in_the_form, called
):
    assert note == in_python
    assert reworded(note) == (in_the_form, set(called.split()))


@pytest.mark.filterwarnings("ignore::rcp_lib.ModelWarning")
def test_a_models_warnings_are_strings_that_keep_their_terms_and_spare_names(tmp_path):
    frame = step_test().assign(z=step_test(gain=-1)["y"])
    frame.loc[30, "z"] = -999
    names = ["y", "{U0}: pass dt"]
    model = rcp.identify(rcp.Record(frame["u"], frame[["y", "z"]], output_name=names), max_order=2)
    start = "Outliers left out: in the model of '{U0}: pass dt', of 60 readings, "
    warning = pickle.loads(pickle.dumps(model)).warnings[0]
    assert warning.startswith(start) and warning.endswith("with keep_all=True (--keep-all).")
    text, called = reworded(warning)
    assert text.startswith(start) and called == {"keep_all"}
    model.save(tmp_path / "model.json")
    assert rcp.load_model(tmp_path / "model.json").warnings == model.warnings


@pytest.mark.filterwarnings("ignore::rcp_lib.ModelWarning")
@pytest.mark.parametrize(("unit", "shown"), [("min", " min"), ("", "")])
def test_a_time_in_a_message_has_the_records_unit(unit, shown):
    t = np.arange(100.0)
    y = -np.expm1(-np.maximum(t - 10, 0) / 200) + 2e-3 * np.random.default_rng(0).normal(size=100)
    record = rcp.Record(t >= 10, y, time_unit=unit)
    assert re.search(rf"a lag of \d+{shown} outlasts", rcp.identify(record, order=1).warnings[0])
    with pytest.raises(ValueError, match=rf"ends \d+{shown} after"):
        rcp.identify(record, delay=500)


def test_a_note_is_worded_from_its_kind_and_never_searched():
    note = Note(Kind.POSSIBLE_CLOCK, name="<dt>", clock="{pass}", other="b", clocks=["a", "dt"])
    start = "'<dt>' was timed by '{pass}', though 'b' also looks like a clock. "
    assert note == start + "If it is that signal's own, pass time=['a', 'dt']."
    advice = (
        "If it is that signal's own, use “Time column” and “More time columns” set to 'a', 'dt'."
    )
    assert reworded(pickle.loads(pickle.dumps(note))) == (start + advice, {"time", "times"})
    assert reworded(Note(Kind.UNREADABLE, cause="Pass dt (--dt).")) == ("Pass dt (--dt).", set())


def test_a_hint_in_a_refusal_names_its_control():
    hints = [Note(Kind.HINT_SHEETS, titles=["a", "b"])]
    expected = "It has no rows of data. Choose among 'a', 'b' with “Sheet”."
    assert reworded(Note(Kind.NO_ROWS, place="It", hints=hints)) == (expected, {"sheet"})


def library_sentences():
    """Yield the texts in the code behind the workbench, with 1 for what an f-string fills in."""
    for folder in ("records", "fitting", "models/tuning"):
        for path in (Path(rcp_toolbox.__file__).parent / folder).rglob("*.py"):
            nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
            skipped = {node.value for node in nodes if isinstance(node, ast.Expr)}  # docstrings
            for node in nodes:
                if isinstance(node, ast.JoinedStr):
                    skipped |= set(node.values)
                    yield "".join(x.value if type(x) is ast.Constant else "1" for x in node.values)
                elif isinstance(node, ast.Constant) and node not in skipped:
                    yield str(node.value)


TERM = re.compile(r"\{([A-Z][A-Z0-9_]+)(?::(?:[^{}]|\{[^{}]*\})*)?\}")


def test_messages_name_arguments_only_through_terms():
    syntax = re.compile(
        r"(?<![\w-])--[a-z]|\b[a-z_]{2,}=|(?<!\{)\b((max|keep|day|time)_[a-z]|[uy]0\b)|model\.\w"
    )
    prose = [each for each in library_sentences() if re.search(r"\w \w+ \w", each)]
    advice = [each for each in prose if syntax.search(TERM.sub("", each))]
    assert len(prose) > 100
    assert not [each for each in advice if "(?" not in each]  # a pattern is no message


def test_the_workbench_has_a_control_or_a_phrase_for_every_term():
    keys = {key for each in library_sentences() for key in TERM.findall(each)}
    assert set(wording.PHRASES) - keys == {"Pass", "pass"}
    for key in keys - set(wording.PHRASES):
        assert reworded(Note(f"{{{key}}}", **dict.fromkeys(LABELS, 1)))[1], key


def test_the_shipped_logs_are_what_their_generator_simulates():
    logs = runpy.run_path(str(EXAMPLE.with_name("simulate.py")))["logs"]()
    simulated = EXAMPLE.parent.glob("*_simulated.csv")
    assert logs == {path.name: path.read_text("utf-8") for path in simulated}
