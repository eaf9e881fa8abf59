"""Fit a two-compartment model with a lag to a pandas table of doses and drug levels.

The subjects share all parameters but the clearance, which is the typical one times exp(eta). A
normal prior holds each eta near zero. The table is simulated, in the layout of a NONMEM data set.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import pandas as pd
from _figure import command_line, panels
from scipy import optimize

from vtd_ivp import Dose, Model

TRUE = {"ka": 1.2, "CL": 4.0, "V1": 30.0, "Q": 6.0, "V2": 60.0, "lag": 0.6}  # in hours and litres
GUESS = {"ka": 1.0, "CL": 2.0, "V1": 20.0, "Q": 3.0, "V2": 40.0, "lag": 0.4}
SPREAD, NOISE = 0.3, 0.08  # standard deviations of eta, and of the logarithm of a level
SUBJECTS, SPAN = 12, (0, 72)
DOSE_TIMES = 12.0 * np.arange(4)
SAMPLE_TIMES = np.array([1, 1.5, 2.5, 4, 8, 12, 24, 37, 38, 42, 48, 60, 72])


def body(t: float, y: np.ndarray, p: Mapping[str, float]) -> list[float]:
    gut, central, tissue = y
    uptake, exchange = p["ka"] * gut, p["Q"] * (central / p["V1"] - tissue / p["V2"])
    return [-uptake, uptake - exchange - p["CL"] * central / p["V1"], exchange]


MODEL = Model(body, rtol=1e-7)


def pills(rows: pd.DataFrame) -> Dose:
    """Turn one subject's dose records into doses that reach the gut after the lag."""
    given = rows[rows.EVID == 1]
    times = given.TIME.to_numpy()
    return Dose(into=0, amount=given.AMT, at=lambda p: times + p["lag"])


def simulate(rng: np.random.Generator) -> pd.DataFrame:
    """Return a table with a row for each dose (EVID 1) and each measured level (EVID 0)."""
    parts = []
    for subject in range(SUBJECTS):
        taken = np.delete(DOSE_TIMES, 2) if subject % 4 == 3 else DOSE_TIMES  # some miss a pill
        doses = pd.DataFrame({"ID": subject, "TIME": taken, "EVID": 1})
        doses["AMT"] = 100.0 * (1 + subject % 2)
        p = TRUE | {"CL": TRUE["CL"] * rng.lognormal(0, SPREAD)}
        res = MODEL.solve(SPAN, [0, 0, 0], p, t_eval=SAMPLE_TIMES, doses=[pills(doses)])
        levels = res.y[1] / p["V1"] * rng.lognormal(0, NOISE, len(res.t))
        parts += [doses, pd.DataFrame({"ID": subject, "TIME": res.t, "EVID": 0, "DV": levels})]
    return pd.concat(parts).sort_values(["ID", "TIME", "EVID"], ignore_index=True)


def fit(table: pd.DataFrame) -> tuple[pd.Series, np.ndarray]:
    """Return the typical parameters and each subject's eta."""
    subjects = [(pills(rows), rows[rows.EVID == 0]) for _, rows in table.groupby("ID")]
    names, own = list(GUESS), np.eye(len(subjects))

    @lru_cache(maxsize=1)  # the residuals and their Jacobian come from the same solves
    def misfit(*x: float) -> tuple[np.ndarray, np.ndarray]:
        logs, etas = np.split(np.array(x), [len(names)])
        residuals = [etas / SPREAD]
        slopes = [np.hstack([np.zeros((len(etas), len(names))), own / SPREAD])]
        for (dose, samples), eta, unit in zip(subjects, etas, own, strict=True):
            p = pd.Series(np.exp(logs), names)
            p["CL"] *= np.exp(eta)
            res = MODEL.solve(
                SPAN, [0, 0, 0], p, t_eval=samples.TIME, doses=[dose], sensitivities="p"
            )
            residuals.append(np.log(res.y[1] / p["V1"] / samples.DV) / NOISE)
            # The logarithm of central / V1, differentiated by the logarithms of the parameters.
            by = pd.DataFrame((res.dy_dp[1] / res.y[1]).T, columns=names) * p
            by["V1"] -= 1
            slopes.append(np.hstack([by, np.outer(by["CL"], unit)]) / NOISE)
        return np.concatenate(residuals), np.vstack(slopes)

    start = np.concatenate([np.log(list(GUESS.values())), np.zeros(len(subjects))])
    # A longer lag would predict nothing at the first sample, which has no logarithm.
    upper = np.full(len(start), np.inf)
    upper[names.index("lag")] = np.log(0.95 * table.TIME[table.EVID == 0].min())
    found = optimize.least_squares(
        lambda x: misfit(*x)[0], start, jac=lambda x: misfit(*x)[1], bounds=(-np.inf, upper)
    )
    return pd.Series(np.exp(found.x[: len(names)]), names), found.x[len(names) :]


def main() -> tuple[pd.DataFrame, pd.Series, np.ndarray, np.ndarray]:
    output = command_line(__doc__).parse_args().output
    rng = np.random.default_rng(0)
    table = simulate(rng)
    typical, etas = fit(table)
    print(table.head(4), end="\n\n")
    print(pd.DataFrame({"fitted": typical, "true": TRUE}).round(2))

    # New subjects, one row each, who all take the first subject's pills.
    t = np.linspace(*SPAN, 289)
    crowd = pd.DataFrame({**typical, "CL": typical["CL"] * rng.lognormal(0, SPREAD, 200)})
    many = MODEL.solve_many(SPAN, [0, 0, 0], crowd, t_eval=t, doses=[pills(table[table.ID == 0])])
    band = np.percentile(many.y[:, 1] / typical["V1"], [5, 50, 95], axis=0)

    with panels(2, output, sharey=True) as (fits, forecast):
        for subject in (0, 1, 3):
            rows = table.groupby("ID").get_group(subject)
            p = {**typical, "CL": typical["CL"] * np.exp(etas[subject])}
            res = MODEL.solve(SPAN, [0, 0, 0], p, t_eval=t, doses=[pills(rows)])
            [line] = fits.plot(t, res.y[1] / p["V1"], label=f"subject {subject}")
            fits.plot(rows.TIME, rows.DV, ".", color=line.get_color())
        fits.set(title="Three of the fitted subjects", xlabel="hours", ylabel="level in mg/L")
        fits.legend()
        forecast.fill_between(t, band[0], band[2], alpha=0.25, label="5% to 95%")
        forecast.plot(t, band[1], label="median")
        forecast.set(title="New subjects on 100 mg every 12 hours", xlabel="hours")
        forecast.legend()
    return table, typical, etas, band


if __name__ == "__main__":
    main()
