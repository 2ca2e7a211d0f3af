import io

import matplotlib
import numpy as np
import pytest
from matplotlib.dates import num2date
from matplotlib.figure import Figure
from sklearn.exceptions import NotFittedError

import chipdask
from chipdask import plots
from tests.report import models


@pytest.fixture
def ax():
    return Figure().subplots()


def drawn_text(ax):
    """Every text of a figure, as Matplotlib wrote it out."""
    file = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(file, format="svg")
    return file.getvalue()


@pytest.mark.parametrize("name", plots.__all__)
def test_every_plot_draws_on_the_axes_that_it_is_given(name, ax):
    model = {
        "held_out": lambda: models.fitted(selection="held-out", max_blocks=2),
        "time_scales": lambda: models.fitted("Reciprocal", n_blocks=3),
        "singular_values": models.fitted,
        "rhythm": models.office,
        "causes": models.office,
    }.get(name, models.odd)()
    assert getattr(plots, name)(model, ax=ax) is ax
    assert ax.has_data()
    assert "</svg>" in drawn_text(ax)


def test_a_plot_makes_its_own_figure():
    from matplotlib import pyplot

    figure = plots.block_sizes(models.fitted()).figure
    assert [bar.get_height() for bar in figure.axes[0].patches] == [30, 20, 10]
    pyplot.close(figure)


@pytest.mark.parametrize("name", ["mu", "m", "alpha", "beta"])
@pytest.mark.parametrize("undirected", [False, True])
def test_heat_maps_hold_the_models_own_values(name, undirected, ax):
    model = models.fitted(n_blocks=3, undirected=True) if undirected else models.fitted()
    (image,) = plots.heat_map(model, name, ax=ax).images
    np.testing.assert_array_equal(image.get_array(), getattr(model, f"{name}_"))


def test_intervals_are_the_models_own(ax):
    model = models.fitted()
    (lines,) = plots.intervals(model, "m", level=0.8, top=1, ax=ax).collections
    row = model.confidence_intervals(level=0.8).iloc[model.block_pairs_["n_events"].argmax()]
    np.testing.assert_allclose(lines.get_segments()[0][:, 0], row[["m_low", "m_high"]])


def test_a_small_count_matrix_has_every_pair_in_block_order(ax):
    cells = plots.count_matrix(models.fitted(), ax=ax).images[0].get_array()
    assert cells.shape == (60, 60)
    assert cells[:30, 30:50].sum() == models.fitted().block_pairs_["n_events"][1]


def test_a_two_sided_picture_has_senders_down_and_receivers_across(ax):
    cells = plots.count_matrix(models.two_sided(), ax=ax).images[0].get_array()
    assert (cells.shape, cells.sum()) == ((60, 60), len(models.events()))


def test_activity_is_on_a_date_axis(ax):
    first, last = num2date(plots.activity(models.fitted(), ax=ax).get_xlim())
    assert (f"{first:%F}", f"{last:%F}") == ("2024-01-01", "2024-01-30")


def test_ids_are_not_read_as_formulas(ax):
    model = models.odd()
    block = model.labels_["$x^$"]
    assert ">$x^$<" in drawn_text(plots.members(model, block, ax=ax))


@pytest.mark.parametrize(
    ("plot", "arguments", "message"),
    [
        (plots.heat_map, ("m",), "no m"),
        (plots.heat_map, ("gamma",), "must be one of"),
        (plots.intervals, ("beta",), "no intervals for beta"),
        (plots.time_scales, (), "only the reciprocal"),
        (plots.rhythm, (), "no weekly rhythm"),
        (plots.causes, (), "only the adaptive"),
        (plots.held_out, (), "selection='held-out'"),
        (plots.singular_values, (), "needed no SVD"),
        (plots.members, (1,), "No node is in block 1"),
    ],
)
def test_a_figure_that_the_fit_lacks_is_explained(plot, arguments, message):
    with pytest.raises(chipdask.InputError, match=message):
        plot(models.fitted("Poisson", n_blocks=1), *arguments)


def test_plots_need_a_fitted_model():
    with pytest.raises(NotFittedError):
        plots.activity(chipdask.CHIP())
    with pytest.raises(chipdask.InputError, match="not a str"):
        plots.activity("result/")
