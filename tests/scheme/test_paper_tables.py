"""Tables 1 to 3 of Becher and Matthies through `solve_ivp`, as far as float64 can hold them."""

import numpy as np
import pytest
from paper_examples import ERROR_TOLERANCE, EXAMPLES, MISPRINTS, TABLES, error_norms, expected
from scipy.integrate import solve_ivp

from vtd_ivp import VTDMethod, VTDSolution

EXAMPLE = EXAMPLES[1]
GAUSS_POINTS = 10
# The solution is of size 1 and periodic, so nothing damps what each step rounds off.
NOISE_PER_STEP = 2 * np.finfo(float).eps


def noise_floor(steps):
    return NOISE_PER_STEP * steps


def published(number, steps):
    table = TABLES[f"table{number}"]
    row = zip(table["columns"], table["rows_by_steps"][str(steps)], strict=True)
    return {column: expected(number, steps, column, printed) for column, printed in row}


ROWS_ABOVE_NOISE = [
    (number, steps)
    for number in (1, 2, 3)
    for steps in map(int, TABLES[f"table{number}"]["rows_by_steps"])
    if max(published(number, steps).values()) > noise_floor(steps)
]


def check_row(number, steps, fun=EXAMPLE.fun, **options):
    """Each entry must be met within 0.5% or within the noise floor, whichever is larger."""
    table = TABLES[f"table{number}"]
    res = solve_ivp(
        fun, (0, EXAMPLE.end), EXAMPLE.y0, method=VTDMethod, r=table["r"], k=table["k"],
        fixed_step=EXAMPLE.end / steps, dense_output=True, **options,
    )  # fmt: skip
    assert res.success, res.message
    assert len(res.t) == steps + 1
    sol = VTDSolution(res.sol)
    assert error_norms(sol, EXAMPLE, table["columns"], GAUSS_POINTS) == pytest.approx(
        published(number, steps), rel=ERROR_TOLERANCE, abs=noise_floor(steps)
    )
    return sol


@pytest.mark.usefixtures("both_paths")
@pytest.mark.parametrize(("number", "steps"), ROWS_ABOVE_NOISE)
@pytest.mark.long
def test_row(number, steps):
    check_row(number, steps)


def taylor_coefficients(t, curve):
    u, v = curve.T
    square, product = (np.convolve(u, other)[: len(curve)] for other in (u, v))
    return np.column_stack([-square - v, u - product])


def filling_zeros(t, u):
    slope = np.zeros(2)
    slope[:] = EXAMPLE.fun(t, u)
    return slope


SOURCES = {
    "taylor": {},
    "fun_taylor": {"fun_taylor": taylor_coefficients},
    "sampling": {"fun": filling_zeros},
}


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("number", [2, 3])
def test_each_source_of_derivatives(number, source):
    sol = check_row(number, 128, **SOURCES[source])
    assert sol.stats["derivative_source"] == source


@pytest.mark.parametrize("misprint", MISPRINTS, ids=lambda misprint: misprint.column)
def test_misprints_are_kept_as_printed(misprint):
    table = TABLES[f"table{misprint.table}"]
    row = table["rows_by_steps"][str(misprint.row)]
    assert row[table["columns"].index(misprint.column)] == misprint.printed


@pytest.fixture
def script():
    pytest.importorskip("mpmath")
    pytest.importorskip("tqdm")
    import paper_tables

    return paper_tables


def test_script_covers_every_printed_figure(script):
    # Tables 1 to 3 have 8 rows of 7, Table 4 has 9 of 8, and the others are triangles.
    sizes = [56, 56, 56, 72, sum(range(2, 10)), sum(range(2, 12)), sum(range(2, 12))]
    tables = [entry.table for entry in script.published_entries(quick=False)]
    assert [tables.count(number) for number in range(1, 8)] == sizes
    assert {entry.table for entry in script.published_entries(quick=True)} == set(range(1, 8))


@pytest.mark.parametrize(
    ("error_factor", "order_shift", "status"),
    [
        (1.004, 0.009, 0), (0.996, -0.009, 0), (1.006, 0, 1), (0.994, 0, 1), (1, 0.011, 1),
        (1, -0.011, 1), (np.nan, 0, 1),
    ],
)  # fmt: skip
def test_script_status(script, monkeypatch, capsys, tmp_path, error_factor, order_shift, status):
    def made_up(entries, jobs):
        results = {run: {} for entry in entries for run in entry.runs}
        for entry in entries:
            fine = results[entry.runs[-1]]
            if entry.is_order:
                error = fine.setdefault(entry.norm, 1.0)
                results[entry.runs[0]][entry.norm] = error * 2 ** (entry.printed + order_shift)
            else:
                fine[entry.norm] = entry.printed * error_factor
        return results

    monkeypatch.setattr(script, "measure_all", made_up)
    page = tmp_path / "tables.rst"
    assert script.main(["--quick", "--rst", str(page)]) == status
    assert ("Mismatch" in capsys.readouterr().out) == bool(status)
    assert page.read_text().count(".. table::") == 7
