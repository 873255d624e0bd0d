import io
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.text import Text

from fracable.results import Solution
from fracable.studies import make_study, open_result, render, run
from fracable.synthetic import pyramidal_cell
from service.examples import load_example
from tests.fracable.studies.documents import ball, ball_and_stick, impedance_of, neuron
from verification.problems import DECAY_RATE, decay

# A collapsed layout only warns. A socket that the garbage collector finds meanwhile is another test's.
pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")

FORMULA = r"$\nonsense{$ costs $5"
SQUARE = {"domain": {"x": [0, 1], "y": [0, 1], "t_end": 1}, "grid": {"nx": 8, "ny": 8, "nt": 4}, "output": {}}


@pytest.fixture
def solved(tmp_path):
    def solve(document, kind="solve"):
        run(make_study(kind, document), tmp_path / "result.h5")
        return tmp_path / "result.h5"

    return solve


def example(name):
    return load_example(name).body, load_example(name).kind


def draw(path):
    figure = Figure()
    open_result(path)._draw(figure)
    return figure


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def panel(figure, title):
    return next(axes for axes in figure.axes if axes.get_title("left") == title)


def probes(*names):
    return {
        "probes": [{"name": name, "x": (index + 1) / (len(names) + 1)} for index, name in enumerate(names)]
    }


def test_a_cable_shows_its_solution(solved):
    figure = draw(solved(decay(3)))
    t, u = panel(figure, "Probes").lines[0].get_data()
    assert u == pytest.approx(3 * np.exp(-DECAY_RATE * t), abs=1e-5)
    x, u = panel(figure, "Profiles").lines[-1].get_data()
    assert u == pytest.approx(3 * np.exp(-DECAY_RATE) * np.sin(np.pi * x), abs=1e-5)
    assert panel(figure, "Space and time").collections[0].get_clim() == pytest.approx((0, 3))


def test_axes_carry_units(solved):
    assert {"t (ms)", "x (µm)", "u (mV)", "electrode"} <= set(texts(draw(solved(*example("spiny-dendrite")))))


def test_a_square_shows_snapshots_with_x_across(solved):
    figure = draw(solved(decay(**SQUARE, initial="x")))
    values = panel(figure, "t = 0").collections[0].get_array()
    assert values[len(values) // 2].tolist() == pytest.approx(np.linspace(0, 1, values.shape[1]))
    assert {"t = 0.5", "t = 1"} <= set(texts(figure))


def test_a_sweep_overlays_the_members_that_succeeded(solved):
    problem = decay(source="0*sqrt(amp + x)")
    figure = draw(solved({"problem": problem, "vary": {"parameters.amp": [1, -5, 2]}}, "sweep"))
    assert [line.get_ydata()[0] for line in panel(figure, "middle").lines] == pytest.approx([1, 2])
    assert {"amp = 1", "amp = 2"} <= set(texts(figure))
    assert any("1 failed" in text for text in texts(figure))


def test_members_with_long_values_can_be_told_apart(solved):
    vary = {"initial": [f"sin(pi*x)*exp(-x^2) + {n}*x*(1 - x)*cos(x)" for n in (1, 2)], "grid.nx": [8]}
    assert {"initial #1", "initial #2"} <= set(
        texts(draw(solved({"problem": decay(), "vary": vary}, "sweep")))
    )


def test_a_study_shows_the_published_errors_and_orders(solved):
    figure = draw(solved(*example("convergence-table2")))
    space, time = panel(figure, "Space"), panel(figure, "Time")
    assert (space.get_xscale(), space.get_yscale()) == ("log", "log")
    assert space.lines[0].get_ydata()[[0, -1]] == pytest.approx([3.636258e-02, 7.068420e-05], rel=1e-6)
    assert (space.texts[-1].get_text(), time.texts[-1].get_text()) == ("4.00", "2.00")


def test_users_text_stays_text(solved):
    path = solved(decay(label=FORMULA, output=probes(FORMULA, "_hidden", "树突\x07\nend")))
    assert texts(draw(path)).count(FORMULA) == 2
    assert {"_hidden", "树突 end"} <= set(texts(draw(path)))
    assert render(path).startswith(b"\x89PNG")


def test_warnings_are_on_the_figure(solved):
    short = {"x": 0.5, "value": {"times": [0, 0.5], "values": [0, 1]}}
    assert any(text.startswith("Warning: ") for text in texts(draw(solved(decay(point_sources=[short])))))


def test_a_brief_peak_in_a_long_trace_is_drawn(solved):
    clamp = {"left": {"type": "dirichlet", "value": "7*pulse(t, 0.432125, 0.432135)"}}
    path = solved(decay(0, nt=100_000, boundary=clamp, output={"probes": [{"name": "end", "x": 0}]}))
    trace = panel(draw(path), "Probes").lines[0].get_ydata()
    assert len(trace) <= 4000
    assert trace.max() == pytest.approx(7)


def test_only_the_frames_on_show_are_read(solved, monkeypatch):
    path = solved(decay(**SQUARE | {"grid": {"nx": 8, "ny": 8, "nt": 100}}))
    read, frames = set(), Solution.frames

    def recorded(self, which, stride=1):
        read.update(range(101)[which])
        return frames(self, which, stride)

    monkeypatch.setattr(Solution, "frames", recorded)
    draw(path)
    assert read == {0, 50, 100}


def test_rounding_noise_is_drawn_flat(solved):
    document = decay(equation={"alpha1": 1, "alpha2": 1, "rest": -70}, initial="-70 + 1e-12*sin(pi*x)")
    scales = [axes.get_ylim() for axes in draw(solved(document)).axes if axes.get_ylabel() == "u"]
    assert len(scales) == 3
    assert all(lowest < -70.1 and highest > -69.9 for lowest, highest in scales)


def test_a_tree_is_coloured_by_the_frame_furthest_from_rest(solved):
    output = {"probes": [{"name": "tip", "at": 9}], "times": [0, 399, 400]}
    source = [{"at": "soma", "value": "-0.01*pulse(t, 0, 399)"}]
    figure = draw(solved(neuron({"swc": ball_and_stick()}, output=output, point_sources=source)))
    cell = panel(figure, "The cell at t = 399 ms")
    branches = cell.collections[0]
    assert [segment[:, 0].tolist() for segment in branches.get_segments()] == [[0, 10], [10, 110], [110, 210]]
    settled = -0.01 * impedance_of(200, at=np.array([0, 100, 200])).real
    assert branches.get_array().tolist() == pytest.approx(settled, rel=1e-5)
    assert {line.get_marker(): line.get_xdata()[0] for line in cell.lines} == {"o": 210, "v": 0}
    assert "50 µm" in texts(figure)


def test_a_very_large_tree_is_drawn_with_fewer_segments(solved, monkeypatch):
    monkeypatch.setattr("fracable.plots.tree._MOST_SEGMENTS", 100)
    figure = draw(solved(neuron({"samples": pyramidal_cell(samples=600).samples})))
    starts, ends = np.moveaxis(panel(figure, "The cell").collections[0].get_segments(), 1, 0).tolist()
    assert 90 <= len(ends) <= 100
    assert len({tuple(start) for start in starts if start not in ends}) == 1  # all hang from the root


def test_a_narrow_band_of_frequencies_is_numbered_plainly(solved):
    output = {"probes": [{"name": "soma", "at": "soma"}], "frequencies": [20, 60]}
    figure = draw(solved(neuron({"swc": ball()}, output=output)))
    assert {"20", "40", "60"} <= {label.get_text() for label in panel(figure, "Phase").get_xticklabels()}


def test_an_impedance_alone_is_a_bode_plot(solved):
    output = {"probes": [{"name": "soma", "at": "soma"}], "frequencies": [100, 0, 10]}
    figure = draw(
        solved(neuron({"swc": ball_and_stick()}, output=output, point_sources=[{"at": 1, "value": 0}]))
    )
    expected = impedance_of(200, [0, 10, 100])
    assert panel(figure, "Impedance").lines[0].get_ydata() == pytest.approx(abs(expected), rel=1e-4)
    assert panel(figure, "Phase").lines[0].get_ydata() == pytest.approx(
        np.angle(expected, deg=True), abs=0.01
    )
    assert "Probes" not in texts(figure)


EVERYTHING = neuron(
    {"swc": ball_and_stick()},
    clamps=[{"name": "W" * 200, "at": 7, "series_mohm": 10, "value": 5}],
    output={"probes": [{"name": "M" * 200, "at": 9}], "frequencies": [0], "times": [1]},
)
AWKWARD = {
    "a tree with everything": (EVERYTHING, "solve"),
    "a lone soma, without probes": (neuron({"swc": ball()}, output={}), "solve"),
    "a sweep with everything": ({"problem": EVERYTHING, "vary": {"equation.alpha": [0.8, 1]}}, "sweep"),
    "a sweep of trees, without probes": (
        {"problem": neuron({"swc": ball()}, output={}), "vary": {"output.times": [None, [1]]}},
        "sweep",
    ),
    "no probes, one frame": (decay(output={"times": [1]}), "solve"),
    "constant": (decay(0), "solve"),
    "constant square, one frame": (decay(0, **SQUARE | {"output": {"times": [1]}}), "solve"),
    "long names": (decay(label="W" * 1000, output=probes(*(f"{'W' * 190}{n}" for n in range(300)))), "solve"),
    "sweep of squares": ({"problem": decay(**SQUARE), "vary": {"grid.nx": [4, 8]}}, "sweep"),
    "large sweep": (
        {"problem": decay(output=probes(*"abcde")), "vary": {"parameters.amp": list(range(40))}},
        "sweep",
    ),
    "study without error": ({"problem": decay(0), "grids": [{"nx": 4}, {"nx": 8}]}, "convergence"),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_results_give_a_picture_that_fits(solved, case):
    picture = imread(io.BytesIO(render(solved(*AWKWARD[case]))))
    assert (picture < 1).any()
    assert all((edge == 1).all() for edge in (picture[0], picture[-1], picture[:, 0], picture[:, -1]))


def test_the_picture_is_the_same_from_any_thread_or_settings(solved):
    path = solved(decay(output={"times": [1]}))
    with matplotlib.rc_context({"text.usetex": True, "savefig.dpi": 10}), ThreadPoolExecutor(2) as threads:
        pictures = set(threads.map(render, [path, io.BytesIO(path.read_bytes())]))
    assert pictures == {render(path)}
