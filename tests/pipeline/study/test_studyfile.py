import pytest

from metrics import InputError
from pipeline import load_study
from workflows.papers.analyses import check_analysis
from workflows.studies.bundled import bundled_studies

LTW = '[codecs.x]\ncodec = "ltw"\n'
COMMAND = (
    '[codecs.x]\ncodec = "command"\ndecode = ["cp", "{stream}", "{output}"]\nencode = ["cp", "{input}", "{stream}", '
)


@pytest.fixture
def load(tmp_path):
    def from_text(text):
        (tmp_path / "mine.toml").write_text(text)
        return load_study(tmp_path / "mine.toml")

    return from_text


@pytest.mark.parametrize("name", bundled_studies())
def test_bundled_studies_are_valid(name, program):
    if name == "qpa":
        program("ffmpeg")
    study = load_study(bundled_studies()[name])
    check_analysis(study)
    assert study.name == name


def test_the_papers_grid_has_exact_decimals():
    grid = load_study(bundled_studies()["deadzone"]).label("grid")
    assert grid.axes["xi"] == [hundredths / 100 for hundredths in range(-25, 101)]
    assert grid.axes["delta"] == [tenths / 10 for tenths in range(11)]
    assert (grid.curve_count, grid.rate_parameter) == (126 * 11 * 2, None)


def test_defaults(load):
    study = load(f'images = "a.png"\n{LTW}xi = [0, 0.5]\n[codecs.y]\ncodec = "jpeg"\n')
    assert (study.name, study.anchor, study.images) == ("mine", "y", ["a.png"])
    assert study.label("y").rate_parameter == "quality"
    assert len(study.label("y").rates) >= 4


@pytest.mark.parametrize(
    ("table", "parameter", "rates"),
    [
        (LTW + "step = { from = 9, to = 2, by = -3 }", "step", [9, 6, 3]),
        (LTW + "bpp = [0.1, { from = 1, to = 2, by = 0.5 }]", "bpp", [0.1, 1, 1.5, 2]),
        (LTW + "step = 8\nxi = [0, 0.5]", "step", [8]),
        (COMMAND + '"{level}", "{q}"]\nlevel = [1, 2]\nq = 5', "level", [1, 2]),
        (COMMAND + '"{effort}", "{qp}"]\neffort = [1, 2]\nqp = [3, 4]', "qp", [3, 4]),
        (COMMAND + '"{a}", "{b}"]\na = [1, 2]\nb = [3, 4]\nrate_parameter = "b"', "b", [3, 4]),
    ],
)
def test_what_moves_along_a_curve(load, table, parameter, rates):
    label = load(table).label("x")
    assert (label.rate_parameter, label.rates) == (parameter, rates)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no codec is set"),
        (f"metrix = []\n{LTW}", "unknown key 'metrix'. Did you mean 'metrics'?"),
        (f'{LTW}[bd]\nmethd = "cubic"', "unknown key 'bd.methd'. Did you mean 'method'?"),
        (f"{LTW}detla = 0.4", r"\[codecs.x\] unknown key 'detla'. Did you mean 'delta'?"),
        (f'{LTW}metrics = ["psnr"]', "'metrics' belongs above the first table"),
        (f'metrics = ["pnsr"]\n{LTW}', "Did you mean 'psnr'?"),
        (f'metrics = ["psnr", "psnr"]\n{LTW}', "stands twice"),
        (f'anchor = "X"\n{LTW}', "no label 'X'. Did you mean 'x'?"),
        (f'name = "../up"\n{LTW}', "cannot name files"),
        (f"version = 2\n{LTW}", "version"),
        ('[codecs.x]\ncodec = "jpg"', "Did you mean 'jpeg'?"),
        ("[codecs.x]\nxi = 1", "name one codec"),
        (f"{LTW}xi = 1.5", "xi"),
        (f'{LTW}xi = "0.5"', "xi"),
        (f"{LTW}xi = nan", "not a finite number"),
        (f"{LTW}step = [4, -8]", "step"),
        (f"{LTW}step = []", "empty"),
        (f"{LTW}step = [1,5, 2,5]", "write decimals with a point"),
        (f"{LTW}xi = {{ from = 0, to = 1, by = 1e-12 }}", "the limit is"),
        (f"{LTW}xi = {{ from = 0, to = 1, by = -0.1 }}", "never lead from"),
        (f"{LTW}xi = {{ from = 0, to = 1, step = 0.1 }}", "no key 'step'"),
        (f"{LTW}xi = {{ from = 0, to = 1, by = 1e-4 }}\ndelta = {{ from = 0, to = 1, by = 1e-4 }}", "the limit is"),
        (f"{LTW}[tuning]\nranges = {{ L = [0, 0.5] }}", "none reaches 0 bpp"),
        (f"{LTW}[bd]\nrate_range = [2, 1]", "low below high"),
        (f'{LTW}[tuning]\nmodes = ["csf"]', "no axis 'csf'"),
        (COMMAND + '"{a}", "{b}"]\na = [1, 2]\nb = [3, 4]', "rate_parameter"),
    ],
)
def test_a_mistake_is_named_with_its_file(load, text, message):
    with pytest.raises(InputError, match=f"mine.toml: (?s:.*){message}"):
        load(text)


def test_all_mistakes_show_together_and_each_once(load):
    text = (
        f'imgs = 1\nmetrics = ["x"]\nanchor = "z"\n{LTW}xi = {{ from = 0, to = 9, by = 0.5 }}\n[codecs.y]\ncodec = "y"'
    )
    with pytest.raises(InputError, match="5 problems"):
        load(text)


def test_the_limit_is_for_the_whole_study(load):
    half = (
        'codec = "ltw"\nxi = { from = 0, to = 0.599, by = 0.001 }\nstep = { from = 1, to = 500, by = 1 }\ndetla = 1\n'
    )
    with pytest.raises(InputError, match=r"\[codecs.b\] step: .*500,000 in a study"):
        load("".join(f"[codecs.{name}]\n{half}" for name in "ab"))


def test_a_name_with_a_combining_accent_is_the_same_name(tmp_path):
    path = tmp_path / "cafe\u0301.toml"
    path.write_text('images = ["x"]\n[codecs.a]\ncodec = "ltw"\n')
    assert load_study(path).name == "caf\u00e9"
