"""The sparse builder, the programme in HiGHS, and the names of the network model."""

import highspy
import numpy as np
import pytest
from support.tiny import RULES

import hydrogym
from hydrogym.agents.common.horizon import RemainingHorizon
from hydrogym.agents.linear.builder import SparseBuilder, earlier
from hydrogym.agents.linear.fixed_head import FixedHeadModel
from hydrogym.agents.linear.programme import Programme


def write_ramped_sales(builder):
    """Sell 9 in all at prices of 1, 2 and 3, rising by at most 2 a step from 0."""
    flow = builder.columns("flow", (3,), high=10, gain=[1, 2, 3])
    builder.rows("ramp", (3,), [(flow, 1), (earlier(flow), -1)], high=2)
    builder.rows("water", (1,), [(flow[None], 1)], high=9, labels=["Upper"])
    return builder


@pytest.mark.parametrize("builder_class", [SparseBuilder, Programme])
def test_blocks_become_the_matrix_written_by_hand(builder_class):
    builder = write_ramped_sales(builder_class())
    matrix = builder.matrix()
    assert matrix.factors.toarray().tolist() == [[1, 0, 0], [-1, 1, 0], [0, -1, 1], [1, 1, 1]]
    assert matrix.row_high.tolist() == [2, 2, 2, 9] and np.isneginf(matrix.row_low).all()
    assert (matrix.low.tolist(), matrix.high.tolist(), matrix.gain.tolist()) == ([0] * 3, [10] * 3, [1, 2, 3])
    assert builder.column_names() == ["flow(0)", "flow(1)", "flow(2)"]
    assert builder.row_names() == ["ramp(0)", "ramp(1)", "ramp(2)", "water(Upper)"]


def test_a_solve_that_cycles_is_cut_off_and_begun_afresh(monkeypatch):
    programme = write_ramped_sales(Programme())
    limit_iterations = programme.limit_iterations
    limits = []

    def allow_no_pivot(count):
        limits.append(count)
        limit_iterations(0)

    monkeypatch.setattr(programme, "limit_iterations", allow_no_pivot)
    monkeypatch.setattr(programme, "forget_basis", lambda: limit_iterations(limits[0]))
    assert programme.solve().objective == pytest.approx(22)
    assert 0 < limits[0] < 10_000


def test_a_programme_solves_alike_whether_it_is_written_or_loaded():
    written = write_ramped_sales(Programme())
    loaded = Programme.of(write_ramped_sales(SparseBuilder()).matrix(), {})
    for programme in (written, loaded):
        solution = programme.solve()
        assert solution.values == pytest.approx([1, 3, 5])
        assert solution.objective == pytest.approx(22)


def test_what_is_cut_back_is_gone():
    programme = write_ramped_sales(Programme())
    size = programme.size
    programme.rows("impossible", (1,), [(np.array([0]), 1)], low=11)
    assert programme.solve() is None
    programme.cut_back(size)
    assert programme.solve().objective == pytest.approx(22)
    assert "impossible(0)" not in programme.row_names()


def test_the_network_model_is_written_out_with_names_that_can_be_read(tmp_path):
    task = hydrogym.Task(hydrogym.Simulator(RULES["ramp"]()))
    programme = FixedHeadModel(RemainingHorizon(task), 1, task).programme
    programme.write(tmp_path / "river.lp")
    rows = dict(line.strip().split(": ") for line in (tmp_path / "river.lp").read_text().splitlines() if ": " in line)
    assert "volume(3,A)" in rows["balance.A(3)"] and "volume(2,A)" in rows["balance.A(3)"]
    assert any(name.startswith("max_ramp.A(3)") and "released(2,A.flow)" in row for name, row in rows.items())
    with pytest.raises(OSError, match=r"ends in \.lp or \.mps"):
        programme.write(tmp_path / "river.txt")


def test_a_program_s_own_use_of_highs_with_other_threads_works_before_and_after():
    def own_solve():
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 3)
        highs.addVar(0, 1)
        return highs.run()

    programme = write_ramped_sales(Programme())
    assert programme._highs.getOptionValue("threads")[1] == 1
    assert own_solve() == highspy.HighsStatus.kOk
    assert programme.solve().objective == pytest.approx(1 * 1 + 2 * 3 + 3 * 5)
    assert own_solve() == highspy.HighsStatus.kOk


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda programme: programme.set_options({"presolv": "off"}), "the option presolv"),
        (lambda programme: programme.set_options({"mip_max_nodes": -1}), "the option mip_max_nodes = -1"),
        (lambda programme: programme.set_gains(np.array([7]), 1), "the gains"),
        (lambda programme: programme.bound_columns(np.array([0, 0]), 0, 1), "the bounds of columns"),
        (lambda programme: programme.rows("huge", (1,), [(np.array([0]), 1e18)], high=1), "new rows"),
    ],
)
def test_what_highs_refuses_is_raised(change, message):
    with pytest.raises(RuntimeError, match=message):
        change(write_ramped_sales(Programme()))
