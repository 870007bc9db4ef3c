"""The paper's one public trial, BCRP, from the table `bcrp` of the R package quint as a CSV."""

import argparse
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from _study import Study

from skcumtest import CombinedInteractionTest

ENDPOINTS = {"SF36": ("physt3", "physt1"), "CESD": ("cesdt3", "cesdt1")}
N_SHUFFLES = 200


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument(
        "csv", type=Path, nargs="?", help='in R: write.csv(quint::bcrp, "bcrp.csv")'
    )
    study = Study(__doc__, parser)
    if study.options.csv is None:
        print("Skipping BCRP: give the path of its CSV file.")
        return
    table = pd.read_csv(study.options.csv).filter(regex="^(?!Unnamed|rownames)")
    covariates = table.columns.drop(["cond", "physt3", "cesdt3"])
    rng = np.random.default_rng(0)

    def row(endpoint: str, form: str, arm: int) -> list[object]:
        after, before = ENDPOINTS[endpoint]
        trial = table[table["cond"].isin([arm, 3])].dropna(subset=after)
        y = trial[after] - (form == "change") * trial[before]
        cells: list[object] = [f"{endpoint}, {form}", f"{arm} vs 3", len(trial)]
        for null in "order", "treatment":
            test = CombinedInteractionTest(
                null=null, correction="bonferroni", n_permutations=99_999, random_state=0
            )
            found = test.fit(trial[covariates], y, trial["cond"]).summary().set_index("covariate")
            cells += [
                f"{found.index[0]} ({found['adjusted_pvalue'].iloc[0]:.2f})",
                found.loc["nationality", "pvalue"],
            ]
        # Ignoring ties is the same as breaking them by the order of the rows.
        noise = rng.random((len(trial), 2 if study.quick else N_SHUFFLES)) / 2
        test = CombinedInteractionTest(
            null="order", correction="none", n_permutations=9999, random_state=0
        )
        pvalues = test.fit(trial[["nationality"]].to_numpy() + noise, y, trial["cond"]).pvalues_
        return [*cells, f"{pvalues.min():.4f} to {pvalues.max():.2f}"]

    header = ["Endpoint", "Arms", "Patients"]
    for null in "The paper's null", "Ours":
        header += [f"{null}: best covariate (corrected p)", f"{null}: p of nationality"]
    rows = (row(*case) for case in product(ENDPOINTS, ["final", "change"], [1, 2]))
    note = (
        f"{len(covariates)} covariates and 99,999 draws, so a p of 0.02 has a standard error of "
        f"0.0004. The last column spans {N_SHUFFLES} orders of the rows."
    )
    study.table("bcrp", [*header, "p of nationality if ties are ignored"], rows, note)


if __name__ == "__main__":
    main()
