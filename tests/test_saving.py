"""A save never destroys a user's file."""

import gzip
import io
import json
import os
import shutil
import stat
from pathlib import Path
from xml.etree import ElementTree

import pytest
from matplotlib import pyplot as plt
from matplotlib.figure import Figure
from PIL import Image

import rcp_lib as rcp
from rcp_lib.__main__ import main
from rcp_lib.experiments import command
from rcp_lib.report import check_study_folder
from rcp_lib.saving import sealed

TESTS = Path(__file__).parent
MODEL = TESTS / "fixtures" / "model_version_1.json"
LOG = TESTS.parent / "notebooks" / "data" / "heater_simulated.csv"
OPTIONS = "--time 1 --input 2 --output 3 --order 1"
posix = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and modes")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Matplotlib is imported above, or it would write its cache into this home.
    monkeypatch.setenv("HOME", str(tmp_path))
    for name, source in {"r1.csv": LOG, "r2.csv": LOG, "m.json": MODEL}.items():
        shutil.copyfile(source, name)
    Path("keep.txt").write_text("precious")
    Path("report.pdf").write_text("%PDF-1.7 a year of work")
    Path("out").mkdir()
    Path("out/claims.md").write_text("my insurance claims")
    return tmp_path


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (f"identify {OPTIONS} --save r1.csv r2.csv", "is not a model"),
        (f"identify ~/r1.csv {OPTIONS} --save HOME/r1.csv --overwrite", "record itself"),
        (f"identify r1.csv {OPTIONS} --save ~/r1.csv --overwrite", "record itself"),
        (f"identify r1.csv {OPTIONS} --save new --plot ./new", "in use"),
        (f"identify r1.csv {OPTIONS} --save keep.txt/ --overwrite", "folder"),
        (f"identify r1.csv {OPTIONS} --save keep.txt/. --overwrite", "folder"),
        (f"identify r1.csv {OPTIONS} --save none/../keep.txt --overwrite", "Cannot write"),
        (f"identify r1.csv {OPTIONS} --save out/../keep.txt", "is not a model"),
        (f"identify r1.csv {OPTIONS} --plot m.json", "is not a picture"),
        ("show m.json --plot report.pdf", "is not a picture"),
        ("show m.json --plot m.json --overwrite", "in use"),
        ("study --runs 1 --iterations 1 --out out", "claims.md exists"),
    ],
)
def test_the_command_line_refuses_and_changes_nothing(words, message, folder, capsys):
    before = contents()
    assert main([word.replace("HOME", str(folder)) for word in words.split()]) == 2
    assert message in capsys.readouterr().err
    assert contents() == before


PICTURES = ["a.png", "a.pdf", "a.svg", "a.jpg", "a.eps", "a.tiff", "a.webp"]
STUDY = ["study", "--runs", "1", "--iterations", "5", "--jobs", "1", "--out"]


@pytest.mark.slow
@pytest.mark.parametrize("name", PICTURES)
def test_a_picture_replaces_our_own_but_not_a_users_or_an_edited_one(name, capsys):
    assert main(["show", "m.json", "--plot", name]) == 0
    ours, first = Path(name).read_bytes(), Path(name).stat().st_ino
    assert main(["show", "m.json", "--plot", name]) == 0
    assert Path(name).stat().st_ino != first

    Figure().savefig(name)
    users, annotated, retouched = Path(name).read_bytes(), ours + b"a note", ours[:99] + ours[100:]
    for content in (users, annotated, retouched):
        Path(name).write_bytes(content)
        assert main(["show", "m.json", "--plot", name]) == 2
        assert "is not a picture that rcp_lib wrote" in capsys.readouterr().err
        assert Path(name).read_bytes() == content


@pytest.mark.parametrize("name", [*PICTURES, "a.svgz", "a.raw"])
def test_the_refusal_allows_that_a_picture_without_a_seal_is_ours(name, capsys):
    Figure((1, 1)).savefig(name)  # as versions 0.1 and 0.2 did
    assert main(["show", "m.json", "--plot", name]) == 2
    refusal = capsys.readouterr().err
    assert "or lacks the checksum" in refusal and "Version 0.2" in refusal


@pytest.mark.parametrize("kind", ["png", "jpg", "tiff", "webp", "svg"])
def test_a_sealed_picture_is_the_same_picture(kind):
    figure, plain = Figure((1, 1)), io.BytesIO()
    figure.subplots().plot([0, 1])
    figure.savefig(plain, format=kind)
    marked = sealed(plain.getvalue())
    if kind == "svg":
        assert ElementTree.canonicalize(marked) == ElementTree.canonicalize(plain.getvalue())
    else:
        Image.open(io.BytesIO(marked)).verify()
        assert Image.open(io.BytesIO(marked)).tobytes() == Image.open(plain).tobytes()


def test_a_format_with_no_place_for_a_seal_stays_valid():
    assert main(["show", "m.json", "--plot", "a.svgz"]) == 0
    assert gzip.decompress(Path("a.svgz").read_bytes()).rstrip().endswith(b"</svg>")


@pytest.mark.parametrize(
    "around",
    [
        lambda model: {"boiler": model, "notes": "a year of work"},
        lambda model: model | {"notes": "a year of work"},
        lambda model: model | {"format_version": 99},
        lambda model: [model, model],
    ],
)
@pytest.mark.parametrize("version", [1, 2])
def test_a_file_that_holds_more_than_a_model_stays(around, version):
    saved = TESTS / "fixtures" / f"model_version_{version}.json"
    model, text = rcp.load_model(saved), json.dumps(around(json.loads(saved.read_text())))
    Path("m.json").write_text(text)
    with pytest.raises(ValueError, match="is not a model"):
        model.save("m.json")
    assert Path("m.json").read_text() == text
    shutil.copyfile(saved, "m.json")
    model.save("m.json")
    model.save("m.json")


def test_a_study_replaces_a_study_but_nothing_that_a_user_added(capsys, monkeypatch):
    monkeypatch.setattr("rcp_lib.plots.small_png", lambda figure: plt.close(figure) or b"%PDF")
    assert main([*STUDY, "new/study"]) == 0
    for name, edit in [
        ("cost.png", lambda path: Figure().savefig(path)),
        ("claims.md", lambda path: path.write_bytes(path.read_bytes() + b"\nMy verdict.\n")),
        ("final_values.csv", lambda path: path.write_bytes(path.read_bytes() + b"mine,1\n")),
        ("final_values.csv", lambda path: path.write_text(path.read_text().replace("\n", ",x\n"))),
    ]:
        path = Path("new/study", name)
        ours = path.read_bytes()
        edit(path)
        before = contents()
        assert main([*STUDY, "new/study"]) == 2
        assert f"{name} exists" in capsys.readouterr().err
        assert contents() == before
        path.write_bytes(ours)
    assert main([*STUDY, "new/study"]) == 0


def test_the_committed_figures_are_a_study_that_may_be_replaced():
    check_study_folder(TESTS.parent / "figures", overwrite=False)
    assert (TESTS.parent / "figures" / "cost.png").exists()


@pytest.mark.parametrize("out", ["keep.txt/sub", "keep.txt/a/b", "new/" + "x" * 300, "nul\0"])
def test_a_folder_that_cannot_be_made_is_refused_before_any_run(out, monkeypatch, capsys):
    monkeypatch.setattr(command, "run_study", lambda *_, **__: pytest.fail("the study began"))
    before = sorted(Path().rglob("*"))
    assert main([*STUDY, out]) == 2
    assert capsys.readouterr().err.startswith("error:")
    assert sorted(Path().rglob("*")) == before


def test_a_model_replaces_a_model_an_empty_file_or_what_it_is_told_to():
    Path("empty").touch()
    for words in ("m.json", "empty", "keep.txt --overwrite", "~/new.json"):
        assert main(f"identify r1.csv {OPTIONS} --save {words}".split()) == 0
        assert rcp.load_model(words.split()[0]).order == 1


def test_a_format_whose_tools_are_missing_is_a_sentence(monkeypatch, capsys):
    monkeypatch.setenv("PATH", "")
    assert main(["show", "m.json", "--plot", "a.pgf"]) == 2
    assert "Cannot draw a.pgf" in capsys.readouterr().err
    assert not Path("a.pgf").exists()


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_replaced_file_keeps_its_mode_and_its_link(mode):
    Path("m.json").chmod(mode)
    Path("link").symlink_to("m.json")
    rcp.load_model(MODEL).save("link")
    assert stat.S_IMODE(Path("m.json").stat().st_mode) == mode
    assert Path("link").is_symlink()


@posix
@pytest.mark.parametrize(
    ("make", "overwrite", "message"),
    [
        (os.mkfifo, True, "pipe"),
        (lambda name: os.symlink(name, name), True, "Cannot write"),
        (lambda name: os.symlink("keep.txt", name), False, "is not a model"),
        (lambda name: Path(name).touch(0o444), False, "write-protected"),
    ],
)
def test_odd_targets_stay_as_they_are(make, overwrite, message):
    make("odd")
    before = os.lstat("odd").st_ino, contents()
    with pytest.raises(ValueError, match=message):
        rcp.load_model(MODEL).save("odd", overwrite=overwrite)
    assert (os.lstat("odd").st_ino, contents()) == before
