from pathlib import Path

import pytest

import fracable
from fracable.studies import make_study, run
from service.examples import load_example, load_examples

FOLDER = Path(__file__).parents[2] / "examples"


def solved(name, folder):
    example = load_example(name)
    return run(make_study(example.kind, example.body), folder / "result.h5")


def test_every_file_is_offered():
    assert {example.name for example in load_examples()} == {path.stem for path in FOLDER.glob("*.json")}
    assert [example.name for example in load_examples("sweep")] == ["sweep-orders", "firing-rate"]


@pytest.mark.parametrize("name", [example.name for example in load_examples()])
def test_an_example_solves_without_a_warning(name, tmp_path):
    assert solved(name, tmp_path).warnings == []


@pytest.mark.parametrize(
    ("name", "published"),
    [("paper-1d", 7.068420e-05), ("paper-2d", 7.057381e-05), ("convergence-table2", 7.068420e-05)],
)
def test_the_papers_examples_give_its_errors(name, published, tmp_path):
    assert solved(name, tmp_path).errors.max == pytest.approx(published, rel=1e-6)


def test_the_fit_finds_the_constants_that_its_trace_was_made_with():
    made_with = {"membrane.rm_ohm_cm2": 20000, "membrane.cm_uf_cm2": 1, "equation.alpha": 0.85}
    found = fracable.run(load_example("fit").body).parameters
    for path, value in made_with.items():
        assert found[path].low < value < found[path].high < 1.05 * value


@pytest.mark.parametrize("order", [0.3, 1])
def test_the_relaxation_keeps_its_exact_solution_at_another_order(order, tmp_path):
    body = load_example("relaxation").body
    body["equation"]["alpha"] = order
    assert run(make_study("solve", body), tmp_path / "result.h5").errors.max < 1e-7
